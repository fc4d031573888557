/* Runs a tape of scalar operations (tape.py) on many rows of inputs.
 *
 * Each operation is applied to LANES rows before the next is read, so that reading the tape costs little and the
 * arithmetic is done by vector instructions. The results equal CasADi's own.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "native.h"

enum { LANES = 32, ALIGNMENT = 64 };

/* The operations by CasADi's names, as expressions in the operands x and y. The first list is done on every lane. The
 * second calls the C library, and is done only on the lanes in use. */
#define ARITHMETIC(X)                     \
    X(ADD, x + y)                         \
    X(SUB, x - y)                         \
    X(MUL, x * y)                         \
    X(DIV, x / y)                         \
    X(NEG, -x)                            \
    X(SQ, x * x)                          \
    X(TWICE, 2 * x)                       \
    X(INV, 1 / x)                         \
    X(SQRT, sqrt(x))                      \
    X(FABS, fabs(x))                      \
    X(COPYSIGN, copysign(x, y))           \
    X(SIGN, x < 0 ? -1 : x > 0 ? 1 : x)   \
    X(LT, x < y)                          \
    X(LE, x <= y)                         \
    X(EQ, x == y)                         \
    X(NE, x != y)                         \
    X(NOT, x == 0)                        \
    X(AND, (x != 0) & (y != 0))           \
    X(OR, (x != 0) | (y != 0))            \
    X(IF_ELSE_ZERO, x != 0 ? y : 0)

#define LIBRARY_CALLS(X)          \
    X(FMIN, fmin(x, y))           \
    X(FMAX, fmax(x, y))           \
    X(FLOOR, floor(x))            \
    X(CEIL, ceil(x))              \
    X(FMOD, fmod(x, y))           \
    X(POW, pow(x, y))             \
    X(CONSTPOW, pow(x, y))        \
    X(HYPOT, hypot(x, y))         \
    X(EXP, exp(x))                \
    X(EXPM1, expm1(x))            \
    X(LOG, log(x))                \
    X(LOG1P, log1p(x))            \
    X(SIN, sin(x))                \
    X(COS, cos(x))                \
    X(TAN, tan(x))                \
    X(ASIN, asin(x))              \
    X(ACOS, acos(x))              \
    X(ATAN, atan(x))              \
    X(ATAN2, atan2(x, y))         \
    X(SINH, sinh(x))              \
    X(COSH, cosh(x))              \
    X(TANH, tanh(x))              \
    X(ASINH, asinh(x))            \
    X(ACOSH, acosh(x))            \
    X(ATANH, atanh(x))            \
    X(ERF, erf(x))                \
    X(REMAINDER, remainder(x, y))

#define AS_ENUMERATOR(name, value) OP_##name,
#define AS_WORD(name, value) " " #name

enum { OP_INPUT, OP_OUTPUT, OP_CONST, OP_CALL, ARITHMETIC(AS_ENUMERATOR) LIBRARY_CALLS(AS_ENUMERATOR) };

EXPORT const char *const operation_names = "INPUT OUTPUT CONST CALL" ARITHMETIC(AS_WORD) LIBRARY_CALLS(AS_WORD);
EXPORT const uint32_t source_checksum = SOURCE_CHECKSUM;

/* A row of Tape.instructions, which says what the fields hold. */
typedef struct {
    int32_t operation, result, first, second;
} Instruction;

typedef struct {
    const Instruction *instructions;
    const double *constants;
    int64_t length, registers, input_width, output_width;
} Tape;

typedef double Register[LANES];

/* The result goes by way of a local array because it may share its register with an operand. */
#define APPLY(name, value, count)                                                      \
    case OP_##name: {                                                                  \
        Register z;                                                                    \
        for (int n = 0; n < (count); n++) {                                            \
            const double x = registers[step.first][n], y = registers[step.second][n];  \
            (void)y;                                                                   \
            z[n] = value;                                                              \
        }                                                                              \
        for (int n = (count); n < LANES; n++) z[n] = z[0];                             \
        for (int n = 0; n < LANES; n++) registers[step.result][n] = z[n];              \
        break;                                                                         \
    }
#define ON_EVERY_LANE(name, value) APPLY(name, value, LANES)
#define ON_LANES_IN_USE(name, value) APPLY(name, value, rows)

/* Up to LANES rows. Spare lanes repeat the first row, so that they hold no number that is slow to work with. */
FOR_EACH_PROCESSOR
static void run_lanes(const Tape *tape, Register *registers, const double *inputs, double *outputs, int rows) {
    const int64_t input_width = tape->input_width, output_width = tape->output_width;
    for (int64_t k = 0; k < tape->length; k++) {
        const Instruction step = tape->instructions[k];
        switch (step.operation) {
            case OP_INPUT:
                for (int n = 0; n < rows; n++) registers[step.result][n] = inputs[n * input_width + step.first];
                for (int n = rows; n < LANES; n++) registers[step.result][n] = inputs[step.first];
                break;
            case OP_OUTPUT:
                for (int n = 0; n < rows; n++) outputs[n * output_width + step.result] = registers[step.first][n];
                break;
            case OP_CONST: {
                const double constant = tape->constants[step.first];
                for (int n = 0; n < LANES; n++) registers[step.result][n] = constant;
                break;
            }
            case OP_CALL: {
                const double last = tape->constants[step.second], *column = tape->constants + step.second + 1;
                for (int n = 0; n < LANES; n++) {
                    const double row = registers[step.first][n];
                    registers[step.result][n] = column[(int)(row > 0 ? (row < last ? row : last) : 0)];
                }
                break;
            }
            ARITHMETIC(ON_EVERY_LANE)
            LIBRARY_CALLS(ON_LANES_IN_USE)
        }
    }
}

/* Fill each row of `outputs` from the same row of `inputs`. Returns 0, or 1 for want of memory. */
EXPORT int run_tape(const Tape *tape, const double *inputs, double *outputs, int64_t rows) {
    char *memory = malloc(tape->registers * sizeof(Register) + ALIGNMENT);
    if (!memory) return 1;
    Register *registers = (Register *)(memory + ALIGNMENT - (uintptr_t)memory % ALIGNMENT);
    for (int64_t row = 0; row < rows; row += LANES) {
        const int count = rows - row < LANES ? (int)(rows - row) : LANES;
        run_lanes(tape, registers, inputs + row * tape->input_width, outputs + row * tape->output_width, count);
    }
    free(memory);
    return 0;
}
