/* From the table of operations to a program for each job.
 *
 * What depends on the constants alone is hoisted into one program that runs only when they are
 * set. The others keep their intermediate results in registers that are reused, so that they
 * stay in the cache.
 */
#include "internal.h"

/* What a node depends on. A constant has none of these. */
enum { ON_TIME = 1, ON_SIGNALS = 2, ON_HELD = 4, ON_STATES = 8, ON_TORN = 16 };

typedef struct {
    fs_run *run;
    int leaves, nodes, register_count, spare_count;
    const int32_t *operations;
    unsigned char *depends;
    int *registers, *last_use, *spare, *wanted;
} Builder;

static const int32_t *operation_of(const Builder *b, int node)
{
    return b->operations + 3 * (node - b->leaves);
}

static void find_dependences(Builder *b)
{
    static const int ROLES[][2] = {
        {FS_STATES, ON_STATES}, {FS_DELAYED, ON_STATES}, {FS_TORN, ON_TORN}, {FS_HELD, ON_HELD}};
    b->depends[0] = ON_TIME;
    for (int r = 0; r < 4; r++)
        for (int k = 0; k < b->run->tables[ROLES[r][0]].count; k++)
            b->depends[b->run->tables[ROLES[r][0]].at[k]] = (unsigned char)ROLES[r][1];
    for (int k = 0; k < b->run->signal_count; k++)
        b->depends[b->run->signals[k].place] = ON_SIGNALS;
    for (int node = b->leaves; node < b->nodes; node++) {
        const int32_t *operation = operation_of(b, node);
        b->depends[node] = b->depends[operation[1]] | b->depends[operation[2]];
    }
}

/* A hoisted node gets a register of its own when it is first read. */
static int register_of(Builder *b, int node)
{
    if (b->registers[node] < 0) b->registers[node] = b->register_count++;
    return b->registers[node];
}

static bool is_computed(const Builder *b, int node, bool hoisted)
{
    return node >= b->leaves && !b->depends[node] == hoisted;
}

/* The program for the first `count` nodes of `wanted`, by a linear scan of their lifetimes. */
static void build(Builder *b, ProgramName name, int count)
{
    Program *program = &b->run->programs[name];
    bool hoisted = name == CONSTANTS;
    int first = b->nodes, last = 0, length = 0;
    for (int k = 0; k < count; k++) {
        b->last_use[b->wanted[k]] = b->nodes;
        if (b->wanted[k] > last) last = b->wanted[k];
    }
    for (int node = last; node >= b->leaves; node--) {
        if (!b->last_use[node] || !is_computed(b, node, hoisted)) continue;
        first = node;
        length++;
        for (int k = 1; k < 3; k++)
            if (!b->last_use[operation_of(b, node)[k]])
                b->last_use[operation_of(b, node)[k]] = node;
    }
    program->code = allocate(b->run, (size_t)length, sizeof(Instruction));
    program->outputs = allocate(b->run, (size_t)count, sizeof(int));
    if (b->run->status) return;
    for (int node = first; node <= last; node++) {
        if (!b->last_use[node] || !is_computed(b, node, hoisted)) continue;
        const int32_t *operation = operation_of(b, node);
        Instruction made = {operation[0], 0, register_of(b, operation[1]),
                            register_of(b, operation[2])};
        for (int k = operation[1] == operation[2] ? 2 : 1; k < 3; k++)
            if (b->last_use[operation[k]] == node && is_computed(b, operation[k], hoisted))
                b->spare[b->spare_count++] = b->registers[operation[k]];
        if (!hoisted || b->registers[node] < 0)
            b->registers[node] = b->spare_count ? b->spare[--b->spare_count] : b->register_count++;
        made.result = b->registers[node];
        program->code[program->length++] = made;
    }
    for (; program->count < count; program->count++)
        program->outputs[program->count] = register_of(b, b->wanted[program->count]);
    for (int k = 0; k < count; k++) /* the next program may use the outputs' registers too */
        if (b->last_use[b->wanted[k]] && is_computed(b, b->wanted[k], hoisted)) {
            b->spare[b->spare_count++] = b->registers[b->wanted[k]];
            b->last_use[b->wanted[k]] = 0;
        }
    memset(b->last_use, 0, sizeof(int) * (size_t)b->nodes);
}

/* Add every `stride`-th number of a table, from `first` on, to the nodes that are wanted. */
static int want(Builder *b, int count, int table, int first, int stride)
{
    Ints from = b->run->tables[table];
    for (int k = first; k < from.count; k += stride) b->wanted[count++] = from.at[k];
    return count;
}

/* The switches that time alone moves are timers, which can be found before a step is taken. */
static void build_switches(Builder *b, ProgramName name, Scan *scan)
{
    Ints switches = b->run->tables[FS_SWITCHES], margins = b->run->tables[FS_MARGINS];
    size_t most = (size_t)(switches.count / 2 + margins.count + b->run->events + b->run->delays);
    scan->program = name;
    scan->flags = allocate(b->run, most, sizeof(int));
    scan->margins = allocate(b->run, most, sizeof(int));
    if (b->run->status) return;
    for (int k = 0; k < switches.count; k += 2) {
        int depends = b->depends[switches.at[k]];
        bool is_timer = depends < ON_STATES;
        if (!(depends & ~ON_HELD) || is_timer != (name == TIMERS)) continue;
        scan->flags[scan->count] = switches.at[k + 1] | (depends & ON_TIME ? READS_TIME : 0);
        b->wanted[scan->count++] = switches.at[k];
        b->run->has_switches |= !is_timer && switches.at[k + 1] & FS_IN_RATES;
    }
    for (int k = 0; name == INDICATORS && k < margins.count; k++) {
        if (!(b->depends[margins.at[k]] & ~ON_HELD)) continue;
        scan->flags[scan->count] = IS_MARGIN;
        scan->margins[scan->count] = k;
        b->wanted[scan->count++] = margins.at[k];
    }
    for (int k = 0; name == INDICATORS && k < b->run->events; k++) {
        int condition = b->run->tables[FS_CONDITIONS].at[k];
        if (b->depends[condition] < ON_STATES) continue;
        scan->flags[scan->count] = IS_CONDITION;
        b->wanted[scan->count++] = condition;
    }
    build(b, name, scan->count);
    /* A varying lag brings a jump back at a time that only the run will tell. */
    for (int k = 0; name == INDICATORS && b->run->lags_vary && k < b->run->delays; k++)
        scan->flags[scan->count++] = FS_LEVEL | FS_IN_RATES;
}

static void build_all(Builder *b)
{
    static const int PLAIN[][4] = {
        /* program, table, first, stride */
        {ROOT_MARGINS, FS_ROOT_MARGINS, 0, 1},
        {ENTERING, FS_ENTERING, 0, 1},
        {LAGS, FS_LAGS, 0, 1},
        {CONDITIONS, FS_CONDITIONS, 0, 1},
        {RESETS, FS_RESETS, 2, 3},
        {MARGINS, FS_MARGINS, 0, 1},
        {HOLDUPS, FS_HOLDUPS, 0, 1},
        {WATCHED, FS_WATCHED, 0, 1},
    };
    fs_run *run = b->run;
    Ints nonzeros = run->tables[FS_JACOBIAN];
    find_dependences(b);
    for (int k = 0; k < run->delays; k++) {
        int depends = b->depends[run->tables[FS_LAGS].at[k]];
        run->lags_vary |= depends != 0;
        run->lags_need_loops |= (depends & ON_TORN) != 0;
    }

    want(b, 0, FS_EQUATIONS, 0, 1);
    build(b, RATES, run->states);
    build(b, JACOBIAN, want(b, run->states, FS_JACOBIAN, 2, 3));
    int count = want(b, 0, FS_EQUATIONS, run->states, 1);
    build(b, RESIDUALS, count);
    for (int k = 0; k < nonzeros.count; k += 3)
        if (nonzeros.at[k] >= run->states && nonzeros.at[k + 1] >= run->states)
            b->wanted[count++] = nonzeros.at[k + 2];
    build(b, LOOP_JACOBIAN, count);
    for (int k = 0; k < 8; k++)
        build(b, (ProgramName)PLAIN[k][0], want(b, 0, PLAIN[k][1], PLAIN[k][2], PLAIN[k][3]));
    build_switches(b, TIMERS, &run->timers);
    build_switches(b, INDICATORS, &run->indicators);

    count = 0;
    for (int node = b->leaves; node < b->nodes; node++)
        if (!b->depends[node] && b->registers[node] >= 0) b->wanted[count++] = node;
    build(b, CONSTANTS, count);
}

void build_programs(fs_run *run)
{
    List literals = run->lists[FS_LITERALS];
    Builder b = {.run = run, .operations = run->tables[FS_OPERATIONS].at};
    b.leaves = run->argument_count + (int)literals.count;
    b.nodes = b.leaves + run->tables[FS_OPERATIONS].count / 3;
    b.register_count = run->argument_count;
    size_t nodes = (size_t)b.nodes, most_wanted = nodes;
    for (int table = FS_EQUATIONS; table < FS_PLANT_TABLES; table++)
        most_wanted += (size_t)run->tables[table].count;
    b.depends = calloc(nodes, 1);
    b.registers = calloc(3 * nodes + most_wanted, sizeof(int));
    if (b.depends && b.registers) {
        b.last_use = b.registers + nodes;
        b.spare = b.last_use + nodes;
        b.wanted = b.spare + nodes;
        for (int node = 0; node < b.nodes; node++)
            b.registers[node] = node < run->argument_count ? node : -1;
        build_all(&b);
        run->registers = allocate(run, (size_t)b.register_count, sizeof(Lanes));
        for (size_t k = 0; !run->status && k < literals.count; k++) {
            int literal = b.registers[(size_t)run->argument_count + k];
            if (literal >= 0)
                EACH_LANE(lane) run->registers[literal][lane] = literals.at[k];
        }
    } else {
        run->status = FS_NO_MEMORY;
    }
    free(b.depends);
    free(b.registers);
}
