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
enum { RETRY_AFTER = 2 }; /* once more new rows than this are waiting, the older ones are tried again */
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

/* A record for each pivot, in order. Its integers are its row, its partner or ABSENT, a count, that many other rows,
 * and then the count and the order of the pivot, so that it can be read backwards. Its reals are the upper triangle of
 * the inverse of the pivot, and the multipliers of each other row. */
typedef struct {
    int *integers, *integers_end;
    double *reals, *reals_end;
    int negatives; /* eigenvalues of the pivots so far */
} Factors;
enum { ROW, PARTNER, COUNT, OTHERS, RECORD_INTEGERS = 5, RECORD_REALS = 3 };

static inline double *front_row(const Front *front, int slot) { return front->matrix + (size_t)slot * front->capacity; }

static inline int padded_size(const Front *front) { return (front->size + CHUNK - 1) / CHUNK * CHUNK; }

/* Double the room in the front. Returns whether there was memory. */
static int enlarge(Front *front) {
    const int capacity = front->capacity ? 2 * front->capacity + CHUNK : 5 * CHUNK;
    double *memory = calloc((size_t)capacity * capacity + CHUNK, sizeof(double));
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

/* Free the slot of a waiting row. */
static inline void release(Front *front, int slot) {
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

/* Eliminate a pivot of `order` rows, 1 or 2, in these slots, and store its record. */
static inline void eliminate(Front *front, Factors *factors, const int slots[2], const int order) {
    const double *restrict one = front_row(front, slots[0]), *restrict other = front_row(front, slots[1]);
    const double a = one[slots[0]], b = order == 2 ? one[slots[1]] : 0, c = order == 2 ? other[slots[1]] : 1;
    const double determinant = a * c - b * b, inverse[3] = {c / determinant, -b / determinant, a / determinant};
    factors->negatives += determinant < 0 ? 1 : a < 0 ? 2 : 0;

    int *restrict record = factors->integers, *others = record + OTHERS, count = 0;
    double *restrict multipliers = factors->reals + RECORD_REALS;
    const int size = front->size, width = padded_size(front), *row_at = front->row_at;
    record[ROW] = row_at[slots[0]], record[PARTNER] = order == 2 ? row_at[slots[1]] : ABSENT;
    for (int n = 0; n < order; n++) release(front, slots[n]);
    for (int slot = 0; slot < size; slot++) {
        others[count] = slot;
        count += (row_at[slot] != ABSENT) & !(fabs(one[slot]) + (order == 2 ? fabs(other[slot]) : 0) <= 0);
    }
    for (int n = 0; n < count; n++) {
        const int slot = others[n];
        double *restrict entries = front_row(front, slot);
        const double x = order == 2 ? inverse[0] * one[slot] + inverse[1] * other[slot] : inverse[0] * one[slot];
        const double y = inverse[1] * one[slot] + inverse[2] * other[slot];
        for (int chunk = 0; chunk < width; chunk += CHUNK)
            for (int k = chunk; k < chunk + CHUNK; k++) entries[k] -= order == 2 ? x * one[k] + y * other[k] : x * one[k];
        entries[slots[0]] = entries[slots[1]] = 0;
        multipliers[order * n] = x, others[n] = row_at[slot];
        if (order == 2) multipliers[order * n + 1] = y;
    }
    record[COUNT] = count, others[count] = count, others[count + 1] = order;
    memcpy(factors->reals, inverse, sizeof inverse);
    factors->integers += RECORD_INTEGERS + count, factors->reals += RECORD_REALS + order * count;
    for (int n = 0; n < order; n++) {
        double *entries = front_row(front, slots[n]);
        for (int chunk = 0; chunk < width; chunk += CHUNK) memset(entries + chunk, 0, CHUNK * sizeof(double));
    }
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
        if (factors->integers_end - factors->integers < RECORD_INTEGERS + front->size) return TOO_FEW_INTEGERS;
        if (factors->reals_end - factors->reals < RECORD_REALS + 2 * front->size) return TOO_FEW_REALS;
        if (partner == slot)
            eliminate(front, factors, (int[]){slot, slot}, 1);
        else
            eliminate(front, factors, (int[]){slot, partner}, 2);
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
    for (reals += integers[FIRST_REAL]; record < last; record += RECORD_INTEGERS + record[COUNT]) {
        const int count = record[COUNT], is_pair = record[PARTNER] != ABSENT, *others = record + OTHERS;
        const double *multipliers = reals + RECORD_REALS, one = x[record[ROW]], other = is_pair ? x[record[PARTNER]] : 0;
        for (int n = 0; n < count; n++)
            x[others[n]] -= is_pair ? multipliers[2 * n] * one + multipliers[2 * n + 1] * other : multipliers[n] * one;
        x[record[ROW]] = reals[0] * one + reals[1] * other;
        if (is_pair) x[record[PARTNER]] = reals[1] * one + reals[2] * other;
        reals = multipliers + (1 + is_pair) * count;
    }
    while (record > first) {
        const int count = record[-2], order = record[-1];
        record -= RECORD_INTEGERS + count, reals -= RECORD_REALS + order * count;
        for (int row = 0; row < order; row++) {
            double sum = 0;
            for (int n = 0; n < count; n++) sum += reals[RECORD_REALS + order * n + row] * x[record[OTHERS + n]];
            x[record[ROW + row]] -= sum;
        }
    }
}
