/* What the files that explore a cell share. */
#ifndef EXPLORER_H
#define EXPLORER_H

#include <setjmp.h>

#include "path.h"

enum { MOST_PATHS = 256 };

/* In a box of width 2, a region is thin below this width, which rounding may have set. */
#define THIN 2e-4

/* How a stretch ends. All but the first are jumps to `abandon`. */
typedef enum { COMPLETED, AGAIN, HALVE, CELL_AGAIN, CELL_OVER } ending;

struct explorer {
    geometry geometry;
    numbers numbers;
    program program;
    const certify_cell *cell;
    certify_result *result;

    /* The stretch from one call of the clock to the next. */
    uint32_t stretch, doubts;
    jmp_buf abandon;
    path *born[MOST_PATHS];
    unsigned born_count, alive;
    path *parked, *ended, *stuck;

    path *waiting, *spare;
    uint64_t random;
};

static inline bool is_doubtful(const region *r) {
    return r->fork && r->doubts + r->guesses > r->fork->doubts + r->fork->guesses;
}

static inline void push(path **list, path *t) {
    t->next = *list;
    *list = t;
}

static inline path *pop(path **list) {
    path *t = *list;
    *list = t->next;
    return t;
}

/* follow.c. Returns the list of the paths that arrive; the others are parked, ended or stuck. */
path *follow(explorer *e, path *t, const meeting *until);
/* Whether a path rests on so many outcomes within rounding that it is left undecided. */
bool path_is_hopeless(explorer *e, const path *t);

/* explore.c */
path *path_copy(explorer *e, const path *t);
void path_release(explorer *e, path *t);

/* merge.c. Merges what it can in a list, and returns how far apart the merged paths' cycles were.
 */
uint64_t merge_paths(explorer *e, path **list);

/* tally.c */
void tally_region(explorer *e, region *where, const path *ended);
void tally_undecided(explorer *e, const path *t);
void tally_unexplored(explorer *e, const path *t);
double random_fraction(explorer *e);

#endif
