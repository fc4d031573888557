/* A frontal L D L' factorisation of a symmetric indefinite matrix, for IPOPT's steps on a mesh.
 *
 * The rows are added in turn to one small dense matrix, the front, and each is eliminated as soon as it offers a
 * stable pivot of one row or two (I. S. Duff and J. K. Reid, ACM Transactions on Mathematical Software 9, 1983). The
 * work is the rows times the square of the front, so it suits a matrix that is banded but for a few dense rows. MUMPS
 * spends most of its time on such a matrix in managing thousands of small fronts.
 *
 * IPOPT loads this library through its option `hsllib`, and calls it as it would call HSL's MA27. The four exported
 * functions take MA27's arguments, and share nothing else with it. The caller owns all memory that outlasts a call.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "native.h"

int order_rows(int size, int entries, const int *rows, const int *columns, int *order); /* frontal_ordering.c */

EXPORT const uint32_t source_checksum = SOURCE_CHECKSUM;

/* The places in MA27's array INFO, and the values of its status. */
enum { STATUS = 0, NEEDED = 1, REALS_EXPECTED = 4, INTEGERS_EXPECTED = 5, NEGATIVES = 14, INFO_SIZE = 20 };
enum { DONE = 0, NO_MEMORY = -1, TOO_FEW_INTEGERS = -3, TOO_FEW_REALS = -4, SINGULAR = -5 };
enum { CHUNK = 8 }; /* rows of the front are padded with zeros to a multiple of this, for vector instructions */
enum { ABSENT = -1 };
enum { UNSORTED = 1, SORTED = 2 }; /* in MA27's NSTEPS: whether the caller's integers hold the sorted entries yet */
enum { RETRY_AFTER = 2 }; /* more rows have been left waiting, the older ones are tried again */
/* About one row for each state has to wait. Past this many the front is filling in, so smaller pivots are taken, and
 * IPOPT's iterative refinement makes up for them. */
enum { MAX_WAITING = 64 };

typedef struct {
    int size, capacity; /* slots up to the last that is in use, and slots in all */
    int first_free;  /* no slot before this one is free */
    double *matrix;  /* both triangles, `capacity` to a row; zero in the row and the column of a free slot */
    double *memory;  /* which holds the matrix, aligned to a chunk */
    int *row_at;     /* the row of the whole matrix that each slot holds, or ABSENT */
    int *slot_of;    /* the reverse, or ABSENT */
    int *summed;     /* the slots of the rows that have all their entries, and wait for a pivot */
    int waiting;     /* their number */
    int left_waiting; /* the least that it has been since they were all last tried */
} Front;

/* The pivots in order. Each row of one is stored as a record. Its integers are the row, the order of the pivot (0 for
 * the second row of two), a count, that many other rows, and the count again, so that it can be read backwards. Its
 * reals are its row of the inverse of the pivot, which takes two, and the multipliers of those other rows. */
typedef struct {
    int *integers, *integers_end;
    double *reals, *reals_end;
    int negatives; /* eigenvalues of the pivots so far */
} Factors;
enum { ROW, ORDER, COUNT, OTHERS, RECORD_INTEGERS = 4, RECORD_REALS = 2 };

static inline double *front_row(const Front *front, int slot) { return front->matrix + (size_t)slot * front->capacity; }

static inline int padded_size(const Front *front) { return (front->size + CHUNK - 1) / CHUNK * CHUNK; }

#define FOR_COLUMNS(front, k)                                                        \
    for (int chunk = 0, width = padded_size(front); chunk < width; chunk += CHUNK) \
        for (size_t lane = 0, k = chunk; lane < CHUNK; lane++, k++)

/* Double the room in the front. Two more rows hold the multipliers of a pivot. Returns whether there was memory. */
static int enlarge(Front *front) {
    const int capacity = front->capacity ? 2 * front->capacity + CHUNK : 5 * CHUNK;
    double *memory = calloc((size_t)(capacity + 2) * capacity + CHUNK, sizeof(double));
    if (!memory) return 0;
    double *matrix = memory + CHUNK - (uintptr_t)memory / sizeof(double) % CHUNK;
    for (int slot = 0; slot < front->size; slot++)
        memcpy(matrix + (size_t)slot * capacity, front_row(front, slot), front->size * sizeof(double));
    free(front->memory);
    front->memory = memory, front->matrix = matrix, front->capacity = capacity;
    return 1;
}

/* The slot of a row, which enters the front if it is not there yet. It is ABSENT for want of memory. */
static inline int slot_for(Front *front, int row) {
    if (front->slot_of[row] != ABSENT) return front->slot_of[row];
    int slot = front->first_free;
    while (slot < front->size && front->row_at[slot] != ABSENT) slot++;
    if (slot == front->capacity && !enlarge(front)) return ABSENT;
    front->size += slot == front->size;
    front->first_free = slot + 1, front->row_at[slot] = row;
    return front->slot_of[row] = slot;
}

/* Free the slot of an eliminated row. */
static inline void remove_row(Front *front, int slot) {
    double *entries = front_row(front, slot);
    for (int other = 0; other < front->size; other++) front_row(front, other)[slot] = 0;
    FOR_COLUMNS(front, k) entries[k] = 0;
    int place = front->waiting - 1;
    while (front->summed[place] != slot) place--;
    front->summed[place] = front->summed[--front->waiting];
    front->row_at[slot] = ABSENT;
    if (slot < front->first_free) front->first_free = slot;
    while (front->size && front->row_at[front->size - 1] == ABSENT) front->size--;
}

/* Whether a combination of two rows of the front is within `limit` in every column. */
static inline int is_within(const Front *front, double limit, double x, const double *one, double y, const double *other) {
    int64_t beyond = 0;
    for (int k = 0; k < padded_size(front); k++) beyond |= fabs(x * one[k] + y * other[k]) > limit;
    return !beyond;
}

/* Find a pivot with this slot whose multipliers are all below 1 / threshold. Returns the slot itself if it is one
 * alone, its partner if it needs one, and otherwise ABSENT. */
static inline int find_pivot(const Front *front, int slot, double threshold) {
    const double *entries = front_row(front, slot), a = entries[slot];
    if (a != 0 && is_within(front, fabs(a), threshold, entries, 0, entries)) return slot;
    int partner = ABSENT;
    double b = 0;
    for (int place = 0; place < front->waiting; place++) {
        const int other = front->summed[place];
        if (other != slot && fabs(entries[other]) > fabs(b)) partner = other, b = entries[other];
    }
    if (partner == ABSENT) return ABSENT;
    const double *others = front_row(front, partner), c = others[partner], limit = fabs(a * c - b * b) / threshold;
    const int is_stable = limit > b * b && is_within(front, limit, c, entries, -b, others) &&
                          is_within(front, limit, -b, entries, a, others);
    return is_stable ? partner : ABSENT;
}

/* Store the record of one row of a pivot, and subtract the product of its multipliers and that row from the front. */
static inline void apply(const Front *front, Factors *factors, int slot, int order, const double inverse[2],
                         const double *multipliers) {
    int *restrict record = factors->integers, *others = record + OTHERS, count = 0;
    double *restrict reals = factors->reals, *multiples = reals + RECORD_REALS;
    const double *restrict pivot_row = front_row(front, slot);
    const int size = front->size, width = padded_size(front), *row_at = front->row_at;
    for (int other = 0; other < size; other++) {
        others[count] = other, multiples[count] = multipliers[other];
        count += !(fabs(multipliers[other]) <= 0) & (row_at[other] != ABSENT);
    }
    for (int n = 0; n < count; n++) {
        double *restrict entries = front_row(front, others[n]);
        const double multiple = multiples[n];
        for (int chunk = 0; chunk < width; chunk += CHUNK)
            for (int k = chunk; k < chunk + CHUNK; k++) entries[k] -= multiple * pivot_row[k];
        others[n] = row_at[others[n]];
    }
    record[ROW] = front->row_at[slot], record[ORDER] = order, record[COUNT] = others[count] = count;
    reals[0] = inverse[0], reals[1] = inverse[1];
    factors->integers += RECORD_INTEGERS + count, factors->reals += RECORD_REALS + count;
}

static inline void eliminate_one(Front *front, Factors *factors, int slot) {
    double *restrict multipliers = front_row(front, front->capacity);
    const double *restrict entries = front_row(front, slot), inverse[2] = {1 / entries[slot], 0};
    FOR_COLUMNS(front, k) multipliers[k] = inverse[0] * entries[k];
    multipliers[slot] = 0;
    factors->negatives += entries[slot] < 0;
    apply(front, factors, slot, 1, inverse, multipliers);
    remove_row(front, slot);
}

static inline void eliminate_two(Front *front, Factors *factors, int slot, int partner) {
    double *restrict first = front_row(front, front->capacity), *restrict second = first + front->capacity;
    const double *restrict one = front_row(front, slot), *restrict other = front_row(front, partner);
    const double a = one[slot], b = one[partner], c = other[partner], determinant = a * c - b * b;
    const double inverse[2][2] = {{c / determinant, -b / determinant}, {-b / determinant, a / determinant}};
    FOR_COLUMNS(front, k) first[k] = inverse[0][0] * one[k] + inverse[0][1] * other[k];
    FOR_COLUMNS(front, k) second[k] = inverse[1][0] * one[k] + inverse[1][1] * other[k];
    first[slot] = first[partner] = second[slot] = second[partner] = 0;
    factors->negatives += determinant < 0 ? 1 : a < 0 ? 2 : 0;
    apply(front, factors, slot, 2, inverse[0], first);
    apply(front, factors, partner, 0, inverse[1], second);
    remove_row(front, slot);
    remove_row(front, partner);
}

/* Eliminate the latest waiting row if it has a pivot, and now and then the older ones. Returns a status. */
FOR_EACH_PROCESSOR
static int eliminate_waiting(Front *front, Factors *factors, double threshold, int is_complete) {
    const int retries = is_complete || front->waiting > front->left_waiting + RETRY_AFTER;
    if (front->waiting > MAX_WAITING) threshold *= threshold;
    for (int place = front->waiting - 1, oldest = retries ? 0 : place; place >= oldest; place--) {
        const int slot = front->summed[place], partner = find_pivot(front, slot, threshold);
        const double *entries = front_row(front, slot);
        if (!isfinite(entries[slot]) || (partner == ABSENT && is_within(front, 0, 1, entries, 0, entries))) return SINGULAR;
        if (partner == ABSENT) continue;
        if (factors->integers_end - factors->integers < 2 * (RECORD_INTEGERS + front->size)) return TOO_FEW_INTEGERS;
        if (factors->reals_end - factors->reals < 2 * (RECORD_REALS + front->size)) return TOO_FEW_REALS;
        if (partner == slot)
            eliminate_one(front, factors, slot);
        else
            eliminate_two(front, factors, slot, partner);
        if (is_complete || place > front->waiting) place = front->waiting;
    }
    if (retries || front->waiting < front->left_waiting) front->left_waiting = front->waiting;
    return is_complete && front->waiting ? SINGULAR : DONE;
}

/* MA27ID sets the default controls, of which only the threshold is used. */
EXPORT void ma27id_(int *icntl, double *cntl) {
    (void)icntl;
    cntl[0] = 0.1;
}

/* MA27AD, the analysis. `keep` gets the order of the rows and then the place of each row in it. */
EXPORT void ma27ad_(const int *size, const int *entries, const int *rows, const int *columns, int *integers,
                    const int *integer_count, int *keep, int *scratch, int *steps, const int *flag, const int *icntl,
                    const double *cntl, int *info, double *operations) {
    (void)integers, (void)integer_count, (void)scratch, (void)flag, (void)icntl, (void)cntl, (void)operations;
    memset(info, 0, INFO_SIZE * sizeof(int));
    *steps = UNSORTED;
    if (order_rows(*size, *entries, rows, columns, keep)) {
        info[STATUS] = NO_MEMORY;
        return;
    }
    for (int place = 0; place < *size; place++) keep[*size + keep[place]] = place;
    /* IPOPT allows several times this, which is mostly enough. If it is not, the factorisation asks for more. */
    info[REALS_EXPECTED] = info[INTEGERS_EXPECTED] = 2 * *entries + RECORD_INTEGERS * (*size + 1);
}

/* The first integers tell the solve where the records lie. The sorted entries follow, and then the records. */
enum { FIRST_INTEGER, FIRST_REAL, LAST_INTEGER, HEADER };

typedef struct {
    int index, later_row;
} Entry;

/* Sort the entries by the place of the earlier of their two rows. `ends` gets where those of each place end. */
static void sort_entries(int size, int entries, const int *rows, const int *columns, const int *place_of, int *ends,
                         Entry *sorted) {
    memset(ends, 0, size * sizeof(int));
    for (int k = 0; k < entries; k++) {
        const int one = place_of[rows[k] - 1], other = place_of[columns[k] - 1];
        ends[one < other ? one : other]++;
    }
    for (int place = 0, start = 0; place < size; place++) start += ends[place], ends[place] = start - ends[place];
    for (int k = 0; k < entries; k++) {
        const int one = place_of[rows[k] - 1], other = place_of[columns[k] - 1];
        sorted[ends[one < other ? one : other]++] = (Entry){k, (one < other ? columns[k] : rows[k]) - 1};
    }
}

/* Add a row's entries to the front, after which it waits for a pivot. Returns a status. */
static inline int sum_row(Front *front, int row, const Entry *entry, const Entry *end, const double *values) {
    const int slot = slot_for(front, row);
    if (slot == ABSENT) return NO_MEMORY;
    for (; entry < end; entry++) {
        if (values[entry->index] == 0) continue;
        const int other = slot_for(front, entry->later_row);
        if (other == ABSENT) return NO_MEMORY;
        const double sum = front_row(front, slot)[other] + values[entry->index];
        front_row(front, slot)[other] = front_row(front, other)[slot] = sum;
    }
    front->summed[front->waiting++] = slot;
    return DONE;
}

/* MA27BD, the factorisation. `reals` begins with the entries, of which those that share a place add up. */
EXPORT void ma27bd_(const int *size, const int *entries, const int *rows, const int *columns, double *reals,
                    const int *real_count, int *integers, const int *integer_count, int *keep, int *steps,
                    int *greatest_front, int *scratch, const int *icntl, const double *cntl, int *info) {
    (void)icntl;
    int *const order = keep, *const place_of = keep + *size, *const ends = keep + 2 * *size;
    Entry *const sorted = (Entry *)(integers + HEADER);
    if (*steps == UNSORTED) sort_entries(*size, *entries, rows, columns, place_of, ends, sorted);
    integers[FIRST_INTEGER] = HEADER + 2 * *entries, integers[FIRST_REAL] = *entries;

    Factors factors = {
        integers + integers[FIRST_INTEGER], integers + *integer_count, reals + *entries, reals + *real_count, 0};
    Front front = {.row_at = scratch, .slot_of = scratch + *size, .summed = malloc((*size + 1) * sizeof(int))};
    int status = front.summed ? DONE : NO_MEMORY;
    for (int row = 0; row < *size; row++) front.slot_of[row] = ABSENT;
    for (int place = 0; place < *size && status == DONE; place++) {
        status = sum_row(&front, order[place], sorted + (place ? ends[place - 1] : 0), sorted + ends[place], reals);
        if (status == DONE) status = eliminate_waiting(&front, &factors, cntl[0], place == *size - 1);
    }
    free(front.memory), free(front.summed);

    *steps = status == TOO_FEW_INTEGERS || status == TOO_FEW_REALS ? UNSORTED : SORTED; /* new arrays will come */
    integers[LAST_INTEGER] = (int)(factors.integers - integers);
    memset(info, 0, INFO_SIZE * sizeof(int));
    info[STATUS] = status, info[NEGATIVES] = factors.negatives;
    info[NEEDED] = status == TOO_FEW_REALS ? *real_count : *integer_count; /* which IPOPT multiplies */
    *greatest_front = 1;
}

/* MA27CD, the solve, which overwrites the right-hand side `x`. */
EXPORT void ma27cd_(const int *size, const double *reals, const int *real_count, const int *integers,
                    const int *integer_count, double *work, const int *greatest_front, double *x, int *scratch,
                    const int *steps, const int *icntl, const double *cntl) {
    (void)size, (void)real_count, (void)integer_count, (void)work, (void)greatest_front;
    (void)scratch, (void)steps, (void)icntl, (void)cntl;
    const int *const first = integers + integers[FIRST_INTEGER], *const last = integers + integers[LAST_INTEGER];
    const int *record = first;
    double pivot_part[2] = {0, 0}; /* of the right-hand side */
    for (reals += integers[FIRST_REAL]; record < last;) {
        const int count = record[COUNT], *next = record + RECORD_INTEGERS + count;
        const double value = x[record[ROW]];
        for (int k = 0; k < count; k++) x[record[OTHERS + k]] -= reals[RECORD_REALS + k] * value;
        if (record[ORDER]) pivot_part[0] = value, pivot_part[1] = record[ORDER] == 2 ? x[next[ROW]] : 0;
        x[record[ROW]] = reals[0] * pivot_part[0] + reals[1] * pivot_part[1];
        record = next, reals += RECORD_REALS + count;
    }
    while (record > first) {
        const int count = record[-1];
        double sum = 0;
        record -= RECORD_INTEGERS + count, reals -= RECORD_REALS + count;
        for (int k = 0; k < count; k++) sum += reals[RECORD_REALS + k] * x[record[OTHERS + k]];
        x[record[ROW]] -= sum;
    }
}
