/* The solver's state. Callers allocate a bnb_solver, but its members are private. */
#ifndef BNB_STATE_H
#define BNB_STATE_H

#include <stdbool.h>
#include <stddef.h>

#include "bnb_image.h"

typedef struct {
    const bnb_header *header;
    const bnb_real *coefficients;
    const bnb_span *spans;
    const bnb_implication *implications;
    const bnb_image_row *rows;
    const bnb_sum *sums;
    const bnb_term *terms;
    const bnb_form *forms;
    const bnb_output *outputs;
    const bnb_scale *scales;
    const bnb_flat *flats;
    const bnb_kink *kinks;
    const bnb_finish *finishes;
    const bnb_inverse *inverses;
    bnb_extension has;
} bnb_problem;

/* A row in the current node. */
typedef struct {
    bnb_real limit[2];
    bnb_real shift; /* P theta */
    bnb_real error; /* the rounding error of the shift and the limits */
    bnb_real value; /* y at the point numbered `stamp` */
    uint32_t stamp;
    uint32_t start; /* of its row of M */
    uint16_t length;
    uint16_t flags;
} bnb_row;

/* A member of the working set. */
typedef struct {
    bnb_real sign;    /* that its multiplier must have, or 0 for an equality */
    bnb_real target;  /* the paper's d: what M u must equal */
    bnb_real pivot;   /* its entry of D */
    bnb_real inverse; /* 1 / pivot */
    uint16_t side;
    uint16_t length; /* of its row of Q; never less than the previous member's */
} bnb_member;

/* The numbers of bnb_rotate. */
typedef struct {
    bnb_real p, c, beta;
} bnb_rotation;

/* The working set W with its factors: M_W = L Q and Q Q' = D, so that M_W M_W' = L D L'. After the
 * members' rows, Q keeps free ones: the directions that former members left behind. */
typedef struct {
    bnb_member *members;     /* and the pivots and lengths of the free rows */
    bnb_real *multipliers;   /* the paper's lambda: positive at an upper bound */
    bnb_real *q;             /* rows of `stride`, and one more for scratch */
    bnb_real *l;             /* the strict lower triangle, row by row, with a row for a candidate */
    bnb_real *z;             /* L^-1 d, so that u = Q' D^-1 z */
    bnb_real *step;          /* scratch, a number for each member */
    bnb_rotation *rotations; /* scratch, for a removal */
    uint32_t stride;
    uint32_t count;
    uint32_t width;    /* rows of Q */
    uint32_t solved;   /* members whose z is up to date */
    uint32_t summed;   /* members that u includes; 0 also when u must start again */
    uint32_t lifetime; /* removals until the factors must be computed afresh */
    bool settled;      /* the multipliers are optimal for the working set */
    bnb_real pivot;    /* the candidate's: the squared length of what the members leave of it */
    bnb_real weight;   /* 1 + the sum of |r|, which amplifies rounding in a dependent row */
    bnb_real dual;     /* the least that the dual cost is at the multipliers */
} bnb_basis;

/* A node is the paper's two integers; the bound lets it be pruned and a gap be reported. */
typedef struct {
    bnb_real bound;
    bnb_real dual; /* its parent's cost */
    uint16_t level;
    uint16_t literal;
} bnb_node;

typedef struct {
    bnb_node *pending;
    int8_t *fixed;      /* each switch's value, or BNB_FREE */
    int16_t *fixed_at;  /* the level that fixed it */
    int8_t *trial;      /* the fixed values, completed to suit the relaxation */
    int8_t *forced;     /* the value that a free switch is about to be fixed at, or BNB_FREE */
    uint8_t *conflicts; /* branches on it that have come to nothing; may wrap */
    int8_t *live;       /* for each sum: negative unless probing has fixed all its switches */
    bnb_real *probed;   /* the limits that probing has left to the normals after the kinks */
    /* The working set of the last node that branched at each level. */
    uint16_t *saved_count;
    uint16_t *saved_rows;
    bnb_real *saved_multipliers;
    bool *saved_kinks; /* whether each was passed */
    uint32_t count;
    uint32_t level;
    bnb_real bound;     /* on the node in hand */
    bnb_real cutoff;    /* a node that cannot cost less is pruned */
    bnb_real pruned;    /* the least bound of a pruned node */
    bnb_real undecided; /* the least bound of a node given up on */
} bnb_tree;

typedef struct {
    bnb_real *u;
    int8_t *switches;
    bnb_real cost;
    bnb_real tie; /* a cost that is lower by less is no better */
} bnb_incumbent;

typedef struct {
    uint32_t (*clock)(void *context);
    void *context;
    uint32_t started;
    uint32_t elapsed;   /* at the last check */
    uint32_t allowed;   /* cycles after which no new stretch may begin */
    uint32_t dive_from; /* UINT32_MAX without a budget, after a dive, or with a solution */
    uint32_t reserve;
    uint32_t iteration_limit;
    uint32_t nodes;
    uint32_t iterations;
    uint32_t stop; /* the bnb_limit that was reached */
    uint64_t work;
} bnb_effort;

/* The linear term of the problem that Algorithm 2 is solving. */
typedef struct {
    bnb_real *stated;  /* v at this theta */
    bnb_real *slope;   /* that, with the prices of the passed kinks */
    bnb_real *v;       /* that, with the pull towards the centre; the same vector without one */
    bnb_real *centre;  /* of the proximal term; three vectors of scratch follow it */
    bnb_real length;   /* |v| */
    bnb_real constant; /* the rest of what the passed kinks cost */
    bnb_real proximal; /* the proximal term at u, which is no part of the cost */
    bool present;      /* false if the cost is just |u|^2 / 2 */
} bnb_linear;

/* The busiest pointers and counts come first, where a Cortex-M reaches them with short loads. */
typedef struct {
    bnb_row *rows;
    bnb_real *u;
    uint32_t point; /* numbers the values that u takes */
    bnb_basis basis;
    bnb_problem problem;
    bnb_tree tree;
    bnb_incumbent best;
    bnb_effort effort;
    bnb_linear linear;
    uint16_t *shortlist;
    bnb_real *theta;           /* with room after it for the variables that the inverses read */
    bnb_real cost;             /* at u */
    bnb_real cost_error;       /* its rounding */
    bnb_real norm;             /* |u| */
    bnb_real farthest;         /* no point within the limits has a larger norm */
    bnb_real safe;             /* up to this norm, rounding breaks no rule */
    bnb_real offset;           /* the objective less the cost, in units of the cost */
    bnb_real tolerance_factor; /* above 1 only to break a cycle */
    uint32_t listed;
    uint16_t unscanned; /* the flags of the rows that a scan passes over */
    bool any_redundant;
} bnb_solver;

#endif
