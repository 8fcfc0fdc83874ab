/* Read resources/plant.bin, which plant_file.py writes. Nothing in it is used before it is checked.
 *
 * After 8 bytes of signature and 8 that hold a CRC-32 of the rest, it is a series of tables. Each
 * is a count in 8 bytes and that many items, padded to a multiple of 8. All numbers are
 * little-endian.
 */
#include "wrapper.h"

static const char NAME[] = "plant.bin", SIGNATURE[] = "FSPLANT1";
enum { HEADER = 16, LONGEST_TABLE = 1 << 28 };

typedef struct {
    Instance *fmu;
    const char *at, *end;
    int places; /* of the form that is being read */
    bool is_sound;
} Reader;

uint32_t checksum_of(const void *bytes, size_t count)
{
    uint32_t table[256], sum = 0xFFFFFFFFu;
    for (uint32_t k = 0; k < 256; k++) {
        table[k] = k;
        for (int bit = 0; bit < 8; bit++)
            table[k] = table[k] >> 1 ^ (table[k] & 1 ? 0xEDB88320u : 0);
    }
    for (const unsigned char *byte = bytes; count--; byte++)
        sum = table[(sum ^ *byte) & 255] ^ sum >> 8;
    return ~sum;
}

static bool need(Reader *r, bool condition) { return r->is_sound = r->is_sound && condition; }

static void *room(Reader *r, int count, size_t size)
{
    void *made = r->is_sound ? lasting(r->fmu, (size_t)count, size) : NULL;
    need(r, made);
    return made;
}

/* Once the file has proved unsound, every table is empty. */
static fs_table table(Reader *r, int size)
{
    int64_t count = 0;
    if (need(r, r->end - r->at >= 8)) memcpy(&count, r->at, 8);
    if (!need(r, count >= 0 && count <= LONGEST_TABLE &&
                     8 + (count * size + 7) / 8 * 8 <= r->end - r->at))
        return (fs_table){NULL, 0};
    fs_table found = {r->at + 8, count};
    r->at += 8 + (count * size + 7) / 8 * 8;
    return found;
}

/* Each letter is a column: a Slot, a Place, a place or Zero, a Konstant's place, or a Count. */
static Rows rows(Reader *r, const char *columns)
{
    const Plant *plant = &r->fmu->plant;
    fs_table found = table(r, 4);
    const int32_t *at = found.data;
    int width = (int)strlen(columns);
    for (int k = 0; k < found.count; k++) {
        char column = columns[k % width];
        int32_t most = column == 'S'   ? plant->slot_count - 1
                       : column == 'K' ? plant->constant_count
                       : column == 'C' ? LONGEST_TABLE
                                       : r->places - 1;
        need(r, at[k] >= (column == 'P' || column == 'K') && at[k] <= most);
    }
    return (Rows){at, need(r, found.count % width == 0) ? (int)found.count / width : 0};
}

static const double *numbers(Reader *r, int count)
{
    fs_table found = table(r, 8);
    need(r, found.count == count);
    return found.data;
}

/* Each ends with a zero. */
static Texts texts(Reader *r)
{
    fs_table found = table(r, 1);
    const char *at = found.data;
    int count = 0;
    for (int k = 0; k < found.count; k++) count += !at[k];
    Texts made = {room(r, count, sizeof(char *)), 0};
    for (; r->is_sound && made.count < count; at += strlen(at) + 1) made.at[made.count++] = at;
    return made;
}

/* The core checks a plant's tables as it starts a run on them. */
static fs_run *trial_core(Reader *r, const fs_table *plant, fs_table literals, int size,
                          const double *low, const double *high, const double *sizes)
{
    fs_run *core = NULL;
    int clocks = (int)plant[FS_CLOCKS].count / 2, count = size + 3 * clocks;
    double *ones = r->is_sound ? malloc(sizeof(double) * (size_t)(count + 1)) : NULL;
    if (!need(r, ones)) return NULL;
    for (int k = 0; k < count; k++) ones[k] = 1;
    double settings[FS_SETTING_COUNT] = {[FS_RTOL] = 1e-8, [FS_LONGEST_STEP] = INFINITY};
    fs_table given[FS_GIVEN_TABLES] = {
        [FS_LITERALS] = literals,
        [FS_LOW] = {low, size},
        [FS_HIGH] = {high, size},
        [FS_ARGUMENTS] = {ones, size},
        [FS_ATOL] = {ones, size},
        [FS_LIMIT_ATOL] = {ones, size},
        [FS_SIZES] = {sizes ? sizes : ones, size},
        [FS_SETTINGS] = {settings, FS_SETTING_COUNT},
        [FS_TICKS] = {ones, 3 * clocks},
    };
    need(r, fs_create(plant, given, &core) == FS_OK);
    free(ones);
    return core;
}

static void read_function(Reader *r, Function *f)
{
    fs_table plant[FS_PLANT_TABLES];
    for (int k = 0; k < FS_PLANT_TABLES; k++) plant[k] = table(r, 4);
    fs_table literals = table(r, 8);
    f->used = rows(r, "Z");
    int size = f->used.count;
    const double *low = numbers(r, size), *high = numbers(r, size), *sizes = numbers(r, size);
    f->slots = rows(r, "S");
    f->rootless = texts(r);
    f->count = (int)plant[FS_WATCHED].count;
    need(r, f->slots.count <= f->count);
    f->arguments = room(r, size, sizeof(double));
    f->values = room(r, f->count, sizeof(double));
    f->core = trial_core(r, plant, literals, size, low, high, sizes);
}

static void lay_out(Reader *r, Form *form, Rows slots)
{
    Plant *plant = &r->fmu->plant;
    r->places = form->size = slots.count + 1;
    if (form->size > plant->most_arguments) plant->most_arguments = form->size;
    form->slots = room(r, form->size, sizeof(int));
    form->places = room(r, plant->slot_count, sizeof(int));
    form->low = room(r, form->size, sizeof(double));
    form->high = room(r, form->size, sizeof(double));
    need(r, slots.count >= plant->constant_count);
    for (int place = 1; r->is_sound && place < form->size; place++) {
        int slot = form->slots[place] = slots.at[place - 1];
        need(r, !form->places[slot] && (place > plant->constant_count || slot == place - 1));
        form->places[slot] = place;
        form->low[place] = plant->low[slot];
        form->high[place] = plant->high[slot];
    }
}

static Rows rows_of(const Form *form, int name)
{
    return (Rows){form->tables[name].data, (int)form->tables[name].count};
}

static void read_form(Reader *r, Form *form)
{
    const Plant *plant = &r->fmu->plant;
    Function *f = form->functions;
    lay_out(r, form, rows(r, "S"));
    for (int k = 0; k < FS_PLANT_TABLES; k++) form->tables[k] = table(r, 4);
    form->literals = table(r, 8);
    fs_destroy(
        trial_core(r, form->tables, form->literals, form->size, form->low, form->high, NULL));
    form->states = rows_of(form, FS_STATES);
    form->dead_times = rows_of(form, FS_DELAYED);
    form->idle = rows(r, "P");
    form->rates = rows(r, "S");
    form->defined = rows(r, "S");
    form->operands = rows(r, "SS");
    form->margins = rows(r, "CS");
    form->likenesses = rows(r, "SC");
    Texts *all[] = {&form->equations, &form->limited,  &form->advice,
                    &form->loops,     &form->rootless, &form->holdups};
    for (int k = 0; k < 6; k++) *all[k] = texts(r);
    for (int k = 0; k < FUNCTION_COUNT; k++) {
        read_function(r, f + k);
        need(r, k >= MARGINS || f[k].slots.count == f[k].count);
    }
    need(r, form->rates.count == form->states.count && form->margins.count == f[MARGINS].count &&
                form->margins.count == form->tables[FS_MARGINS].count &&
                form->likenesses.count == form->states.count + f[REMOVED].count &&
                f[DEAD_TIMES].count == 2 * form->dead_times.count &&
                f[DOUBTS].count == plant->doubts.count &&
                form->tables[FS_RESETS].count == 3 * plant->reset_slots.count &&
                form->tables[FS_CONDITIONS].count == plant->events.count);
}

static void read_stage(Reader *r, Stage *stage)
{
    Rows kind = rows(r, "C");
    if (need(r, kind.count == 1 && kind.at[0] <= CHECK)) stage->kind = (StageKind)kind.at[0];
    read_function(r, &stage->function);
    stage->targets = numbers(r, stage->function.count);
    stage->movable = rows(r, "P");
    stage->releases = rows(r, "CP");
    for (int k = 0; k < stage->releases.count; k++)
        need(r, stage->releases.at[2 * k] < stage->function.count);
    need(r, stage->kind != GUESS || stage->movable.count == stage->function.count);
}

static void read_start(Reader *r, Plant *plant)
{
    const Form *home = plant->forms;
    r->places = home->size;
    plant->exported = numbers(r, home->size);
    plant->unsettled = numbers(r, home->size);
    read_function(r, &plant->clocks);
    read_function(r, &plant->standing);
    plant->switched = rows(r, "K");
    need(r, plant->clocks.count == home->tables[FS_CLOCKS].count &&
                plant->standing.count == 2 * plant->switched.count);
    for (int k = 0; k < plant->stage_count; k++) read_stage(r, plant->stages + k);
    for (int k = 0; r->is_sound && k < plant->variables.count; k++) {
        int slot = plant->variables.at[2 * k], access = plant->variables.at[2 * k + 1];
        need(r, access == COMPUTED || (access == STARTING && home->places[slot]) ||
                    (access <= INPUT && slot < plant->constant_count));
    }
}

static void read_tables(Reader *r, Plant *plant)
{
    Rows head = rows(r, "CCCCCCCC");
    if (!need(r, head.count == 1 && head.at[0] == FS_PLANT_TABLES && head.at[2] <= head.at[1] &&
                     head.at[3] > 0 && head.at[3] + head.at[4] < (r->end - r->at) / 200))
        return;
    plant->slot_count = head.at[1];
    plant->constant_count = head.at[2];
    plant->lacks_forms = head.at[5];
    plant->has_fixed_lags = head.at[6];
    plant->reads_time = head.at[7];
    plant->low = numbers(r, plant->slot_count);
    plant->high = numbers(r, plant->slot_count);
    plant->declared = numbers(r, plant->slot_count);
    plant->least_shares = numbers(r, plant->slot_count);
    plant->groups = rows(r, "C");
    need(r, plant->groups.count == plant->slot_count);
    for (int k = 0; k < plant->groups.count; k++) need(r, plant->groups.at[k] <= plant->slot_count);
    plant->variables = rows(r, "SC");
    plant->bands = rows(r, "KS");
    plant->constrained = rows(r, "SS");
    plant->names = texts(r);
    plant->measures = texts(r);
    plant->variable_names = texts(r);
    plant->reset_slots = rows(r, "S");
    plant->events = rows(r, "CC");
    plant->event_names = texts(r);
    plant->event_texts = texts(r);
    plant->clock_names = texts(r);
    plant->doubters = texts(r);
    plant->doubts = texts(r);
    plant->forms = room(r, head.at[3], sizeof(Form));
    plant->stages = room(r, head.at[4], sizeof(Stage));
    if (!r->is_sound) return;
    plant->form_count = head.at[3];
    plant->stage_count = head.at[4];
    for (int k = 0; k < plant->form_count; k++) read_form(r, plant->forms + k);
    read_start(r, plant);
    plant->token = texts(r);
    need(r, r->at == r->end);
}

bool read_plant(Instance *fmu, const char *folder)
{
    FILE *file = open_in(folder, NAME);
    if (!file) return fail(fmu, "The FMU's file `%s` cannot be opened in `%s`.", NAME, folder);
    long size = fseek(file, 0, SEEK_END) ? 0 : ftell(file);
    Reader r = {.fmu = fmu, .is_sound = size >= HEADER && size < INT32_MAX};
    char *bytes = room(&r, (int)size, 1);
    rewind(file);
    if (need(&r, bytes && fread(bytes, 1, (size_t)size, file) == (size_t)size)) {
        uint64_t sum = fmu->plant.checksum = checksum_of(bytes + HEADER, (size_t)size - HEADER);
        r.at = bytes + HEADER;
        r.end = bytes + size;
        if (need(&r, !memcmp(bytes, SIGNATURE, 8) && !memcmp(bytes + 8, &sum, 8)))
            read_tables(&r, &fmu->plant);
    }
    fclose(file);
    return r.is_sound ||
           fail(fmu, "The FMU's file `%s` is damaged, or is not for this binary. Export it again.",
                NAME);
}

void release_plant(Plant *plant)
{
    for (int k = 0; k < plant->form_count; k++)
        for (int name = 0; name < FUNCTION_COUNT; name++)
            fs_destroy(plant->forms[k].functions[name].core);
    for (int k = 0; k < plant->stage_count; k++) fs_destroy(plant->stages[k].function.core);
    fs_destroy(plant->clocks.core);
    fs_destroy(plant->standing.core);
}
