/* All that a run allocates. A failure is noted in its status, so that it can be tested once. */
#include "internal.h"

typedef union Block {
    union Block *next;
    long double alignment;
} Block;

/* Zeroed memory that lasts as long as the run. */
void *allocate(fs_run *run, size_t count, size_t size)
{
    Block *block = count < SIZE_MAX / 2 / size ? calloc(1, sizeof(Block) + count * size) : NULL;
    if (!block) {
        run->status = FS_NO_MEMORY;
        return NULL;
    }
    block->next = run->blocks;
    run->blocks = block;
    return block + 1;
}

void release_all(fs_run *run)
{
    for (Block *block = run->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    for (int table = 0; table < FS_RUN_TABLES; table++) free(run->lists[table].at);
    free(run->newton.entries);
    free(run->coupled.entries);
    free(run->loops.entries);
}

/* Make room for `count` items in the growing array whose address is at `pointer`. */
bool reserve(fs_run *run, void *pointer, size_t *capacity, size_t count, size_t size)
{
    if (count < *capacity) return true;
    size_t wanted = count + count / 2 + 8;
    void *array;
    memcpy(&array, pointer, sizeof array);
    array = count < SIZE_MAX / 2 / size ? realloc(array, wanted * size) : NULL;
    if (!array) {
        run->status = FS_NO_MEMORY;
        return false;
    }
    memcpy(pointer, &array, sizeof array);
    *capacity = wanted;
    return true;
}

/* Lengthen a list, and return its new part. */
double *append(fs_run *run, List *list, size_t count)
{
    if (!reserve(run, &list->at, &list->capacity, list->count + count, sizeof(double))) return NULL;
    list->count += count;
    return list->at + list->count - count;
}
