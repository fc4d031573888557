/* The order of elimination for frontal.c: Sloan's ordering, which keeps the front of a banded matrix narrow.
 *
 * S. W. Sloan, An algorithm for profile and wavefront reduction of sparse matrices, International Journal for
 * Numerical Methods in Engineering 23 (1986). Dense rows, such as that of a free final time, are put last.
 */

#include <stdint.h>
#include <stdlib.h>

/* A row is dense if it has twice the entries of the row that ranks here by its entries. So fewer rows than this are
 * dense, which bounds what they add to the front. */
enum { DENSE_RANK = 32 };
enum { UNSEEN, CANDIDATE, IN_FRONT, PLACED };

typedef struct {
    int size;
    int64_t *start;  /* where the neighbours of each row begin */
    int *neighbours;
    char *state;
    int *distance; /* from the far end of the band */
    int *growth;   /* how many rows would enter the front if this one were placed */
    int *queue; /* of the breadth-first search, and then of the rows that may be placed next */
    int queued;
} Graph;

#define FOR_NEIGHBOURS(graph, row, other) \
    for (const int *other = (graph)->neighbours + (graph)->start[row], *end = (graph)->neighbours + (graph)->start[(row) + 1]; other < end; other++)

static int degree(const Graph *graph, int row) { return (int)(graph->start[row + 1] - graph->start[row]); }

static void link_neighbours(Graph *graph, int entries, const int *rows, const int *columns) {
    int64_t *start = graph->start; /* it counts down from the end of each list, and so finishes at its beginning */
    for (int k = 0; k < entries; k++)
        if (rows[k] != columns[k]) start[rows[k] - 1]++, start[columns[k] - 1]++;
    for (int row = 1; row <= graph->size; row++) start[row] += start[row - 1];
    for (int k = 0; k < entries; k++)
        if (rows[k] != columns[k]) {
            graph->neighbours[--start[rows[k] - 1]] = columns[k] - 1;
            graph->neighbours[--start[columns[k] - 1]] = rows[k] - 1;
        }
}

/* Put the dense rows at the end of the order, and take them out of the graph. */
static void place_dense_rows(Graph *graph, int *order) {
    int greatest[DENSE_RANK] = {0}, last = graph->size;
    if (graph->size < DENSE_RANK) return;
    for (int row = 0; row < graph->size; row++) {
        int rank = DENSE_RANK - 1;
        if (degree(graph, row) <= greatest[rank]) continue;
        for (; rank > 0 && greatest[rank - 1] < degree(graph, row); rank--) greatest[rank] = greatest[rank - 1];
        greatest[rank] = degree(graph, row);
    }
    for (int row = 0; row < graph->size; row++)
        if (degree(graph, row) > 2 * greatest[DENSE_RANK - 1]) order[--last] = row, graph->state[row] = PLACED;
}

/* Measure the distance of each row that `root` reaches, and return a farthest one. */
static int measure_distances(Graph *graph, int root) {
    int count = 0;
    graph->queue[count++] = root, graph->distance[root] = 0, graph->state[root] = CANDIDATE;
    for (int next = 0; next < count; next++) {
        const int row = graph->queue[next];
        FOR_NEIGHBOURS(graph, row, other)
            if (graph->state[*other] == UNSEEN) {
                graph->queue[count++] = *other, graph->state[*other] = CANDIDATE;
                graph->distance[*other] = graph->distance[row] + 1;
            }
    }
    for (int k = 0; k < count; k++) graph->state[graph->queue[k]] = UNSEEN;
    graph->queued = count;
    return graph->queue[count - 1];
}

/* Placing a row brings its neighbours into the front, so each that is already there makes it cheaper. */
static void enter_front(Graph *graph, int row) {
    graph->state[row] = IN_FRONT, graph->growth[row]--;
    FOR_NEIGHBOURS(graph, row, other) {
        graph->growth[*other]--;
        if (graph->state[*other] == UNSEEN) graph->state[*other] = CANDIDATE, graph->queue[graph->queued++] = *other;
    }
}

/* The place in the queue of the row to place next: one that adds nothing to the front, or else the one that adds least
 * among those farthest from the end. With Sloan's own weights the front of a mesh is twice as wide. */
static int best_candidate(const Graph *graph) {
    int best = 0, farthest = -1, least = 0;
    for (int k = graph->queued - 1; k >= 0; k--) {
        const int distance = graph->distance[graph->queue[k]], growth = graph->growth[graph->queue[k]];
        if (growth == 0) return k;
        if (distance > farthest || (distance == farthest && growth < least)) best = k, farthest = distance, least = growth;
    }
    return best;
}

/* Order the rows that are connected to `root`, from one end of the band to the other. Returns their number. */
static int place_component(Graph *graph, int root, int *order) {
    int count = 0;
    const int first = measure_distances(graph, measure_distances(graph, root));
    for (int k = 0; k < graph->queued; k++) {
        const int row = graph->queue[k];
        graph->growth[row] = 1;
        FOR_NEIGHBOURS(graph, row, other) graph->growth[row] += graph->state[*other] != PLACED;
    }
    graph->queue[0] = first, graph->queued = 1, graph->state[first] = CANDIDATE;
    while (graph->queued) {
        const int best = best_candidate(graph), row = order[count++] = graph->queue[best];
        graph->queue[best] = graph->queue[--graph->queued];
        if (graph->state[row] == CANDIDATE) enter_front(graph, row);
        graph->state[row] = PLACED;
        FOR_NEIGHBOURS(graph, row, other)
            if (graph->state[*other] == CANDIDATE) enter_front(graph, *other);
    }
    return count;
}

/* Fill `order` with the rows of a symmetric matrix, counted from 0. Its entries' `rows` and `columns` count from 1.
 * Returns 0, or 1 for want of memory. */
int order_rows(int size, int entries, const int *rows, const int *columns, int *order) {
    Graph graph = {
        .size = size,
        .start = calloc(size + 1, sizeof(int64_t)),
        .neighbours = malloc((2 * (size_t)entries + 1) * sizeof(int)),
        .state = calloc(size + 1, 1),
        .distance = calloc(size + 1, sizeof(int)),
        .growth = calloc(size + 1, sizeof(int)),
        .queue = calloc(size + 1, sizeof(int)),
    };
    const int failed = !(graph.start && graph.neighbours && graph.state && graph.distance && graph.growth && graph.queue);
    if (!failed) {
        link_neighbours(&graph, entries, rows, columns);
        place_dense_rows(&graph, order);
        for (int root = 0, placed = 0; root < size; root++)
            if (graph.state[root] == UNSEEN) placed += place_component(&graph, root, order + placed);
    }
    free(graph.start), free(graph.neighbours), free(graph.state), free(graph.distance), free(graph.growth), free(graph.queue);
    return failed;
}
