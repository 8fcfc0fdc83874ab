/* Run a program, in one lane or in all. The operations mean what CasADi's do. */
#include "internal.h"

/* Newton's method on erf, from Winitzki's approximation. */
static double inverse_erf(double y)
{
    if (!(fabs(y) < 1)) return fabs(y) == 1 ? y * INFINITY : NAN;
    double logarithm = log1p(-y * y), b = 4.33 + logarithm / 2;
    double x = sqrt(sqrt(b * b - logarithm / 0.147) - b);
    for (int k = 0; k < 4; k++) {
        double gap = fabs(y) < 0.5 ? erf(x) - fabs(y) : 1 - fabs(y) - erfc(x);
        x -= gap * exp(x * x) * 0.88622692545275801;
    }
    return copysign(x, y);
}

/* clang-format off */
#define COMMON_OPERATIONS(X) \
    X(FS_ADD, a + b) X(FS_SUB, a - b) X(FS_MUL, a * b) X(FS_DIV, a / b) X(FS_NEG, -a) \
    X(FS_SQ, a * a) X(FS_TWICE, a + a) X(FS_INV, 1 / a) X(FS_FABS, fabs(a)) X(FS_SQRT, sqrt(a)) \
    X(FS_EXP, exp(a)) X(FS_FMIN, a < b || b != b ? a : b) X(FS_FMAX, a > b || b != b ? a : b) \
    X(FS_LT, a < b ? 1.0 : 0.0) X(FS_LE, a <= b ? 1.0 : 0.0) X(FS_NOT, a == 0 ? 1.0 : 0.0) \
    X(FS_IF_ELSE_ZERO, a != 0 ? b : 0.0) X(FS_SIGN, a < 0 ? -1.0 : a > 0 ? 1.0 : a)
#define RARE_OPERATIONS(X) \
    X(FS_LOG, log(a)) X(FS_POW, pow(a, b)) X(FS_CONSTPOW, pow(a, b)) X(FS_FLOOR, floor(a)) \
    X(FS_CEIL, ceil(a)) X(FS_SIN, sin(a)) X(FS_COS, cos(a)) X(FS_TAN, tan(a)) X(FS_ASIN, asin(a)) \
    X(FS_ACOS, acos(a)) X(FS_ATAN, atan(a)) X(FS_SINH, sinh(a)) X(FS_COSH, cosh(a)) \
    X(FS_TANH, tanh(a)) X(FS_ASINH, asinh(a)) X(FS_ACOSH, acosh(a)) X(FS_ATANH, atanh(a)) \
    X(FS_ERF, erf(a)) X(FS_ERFINV, inverse_erf(a)) X(FS_LOG1P, log1p(a)) X(FS_EXPM1, expm1(a)) \
    X(FS_FMOD, fmod(a, b)) X(FS_REMAINDER, remainder(a, b)) X(FS_EQ, a == b) X(FS_NE, a != b) \
    X(FS_AND, a != 0 && b != 0) X(FS_OR, a != 0 || b != 0) X(FS_COPYSIGN, copysign(a, b)) \
    X(FS_ATAN2, atan2(a, b)) X(FS_HYPOT, hypot(a, b))
/* clang-format on */

static double apply_rare(int operation, double a, double b)
{
#define RETURN(code, expression)                                                                   \
    case code: return expression;
    switch (operation) {
        RARE_OPERATIONS(RETURN)
    default: return a;
    }
}

static void execute_one(const Program *program, Lanes *registers, int lane)
{
#define IN_ONE_LANE(code, expression)                                                              \
    case code: *result = expression; break;
    for (const Instruction *at = program->code, *end = at + program->length; at < end; at++) {
        double a = registers[at->a][lane], b = registers[at->b][lane];
        double *result = &registers[at->result][lane];
        switch (at->operation) {
            COMMON_OPERATIONS(IN_ONE_LANE)
        default: *result = apply_rare(at->operation, a, b);
        }
    }
}

/* The results go through a copy, which tells the compiler that it may use vector instructions. */
static void execute_all(const Program *program, Lanes *registers)
{
#define IN_ALL_LANES(expression)                                                                   \
    {                                                                                              \
        Lanes results;                                                                             \
        EACH_LANE(lane) {                                                                          \
            double a = first[lane], b = second[lane];                                              \
            (void)b;                                                                               \
            results[lane] = expression;                                                            \
        }                                                                                          \
        EACH_LANE(lane) result[lane] = results[lane];                                              \
    }
#define CASE_IN_ALL_LANES(code, expression)                                                        \
    case code: IN_ALL_LANES(expression) break;
    for (const Instruction *at = program->code, *end = at + program->length; at < end; at++) {
        const double *first = registers[at->a], *second = registers[at->b];
        double *result = registers[at->result];
        switch (at->operation) {
            COMMON_OPERATIONS(CASE_IN_ALL_LANES)
        default: IN_ALL_LANES(apply_rare(at->operation, a, b))
        }
    }
}

void execute(fs_run *run, ProgramName name, int lane)
{
    const Program *program = &run->programs[name];
    run->work += 10 + program->length + program->count;
    if (lane == ALL) execute_all(program, run->registers);
    else execute_one(program, run->registers, lane);
}

/* Monte Carlo arithmetic: from the same arguments in all lanes, move each sum up or down by a share
 * of itself in all but the first. */
void execute_with_rounding(fs_run *run, ProgramName name, double share)
{
    const Program *program = &run->programs[name];
    run->work += 4 * program->length;
    for (int k = 0; k < program->length; k++) {
        Program one = {program->code + k, 1, 0, NULL};
        execute_all(&one, run->registers);
        if (one.code->operation != FS_ADD && one.code->operation != FS_SUB) continue;
        for (int lane = 1; lane < LANES; lane++)
            run->registers[one.code->result][lane] *= 1 + share * paired_sign(k, lane);
    }
}
