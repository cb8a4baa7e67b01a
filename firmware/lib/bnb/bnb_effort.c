/* The limits on a solve: iterations and the deadline. */
#include "bnb_internal.h"

/* A search that has no solution after this many sixteenths of its time dives for a quick one. */
#define DIVE_FROM 9u
#define DIVE_EARLY_FROM 1u

/* Cortex-M4 cycles for one turn of each loop, taken the slow way, at -Os and from flash with two
 * wait states. Each has a margin of about a tenth. docs/deadline.md says how they are tested. */
#define PRODUCT 8u        /* an entry of a dot product */
#define SHIFT_PRODUCT 13u /* the same, with its rounding error */
#define PARAMETER 48u     /* scaled, and its entry of the offset */
#define SHIFT 100u        /* a row that is formed */
#define SQUARE 190u       /* of the offset, or in format 1 a row of it */
#define VIOLATED 350u     /* a row that is listed, and is the worst so far */
#define ROW 40u           /* a row whose value is read, or whose limits are */
#define MEMBER 330u       /* in a removal, which outlasts a projection and a refinement */
#define MEMBER_ENTRY 40u  /* an entry of its rows of Q and L */
#define ROUNDED 360u      /* a switch whose two values are inspected */
#define INSPECTED 155u    /* an implication that is violated, and is the worst so far */
#define FIXED 100u        /* a switch that is fixed, or an implication that tightens a row */
#define RETARGETED 125u   /* a member that is restored for a new node */
#define SUM 160u
#define TERM 55u
#define VARIABLE 260u /* of the user's, from u */
#define KINK 70u      /* that adds to one */
#define LEVEL 20u     /* that it may be rounded to */
/* Any stretch may end with these, even after the time is up. */
#define PENDING 45u   /* a node that is pruned, or gives the bound */
#define FORGOTTEN 10u /* a row that is no longer redundant */
#define RETURN 1100u

/* A larger image could overflow the sums, and fits no microcontroller. */
#define LARGEST_IMAGE 0x400000u

BNB_INLINE uint32_t bnb_larger(uint32_t a, uint32_t b) {
    return a > b ? a : b;
}

/* The most cycles from one check of the clock to the next, and from there to the return. */
BNB_RARE uint32_t bnb_longest_stretch(const bnb_problem *problem) {
    const bnb_header *h = problem->header;
    const bnb_extension *has = &problem->has;
    const uint32_t n = h->dimension, p = h->parameters;
    const uint32_t stride = (n + BNB_BLOCK - 1u) & ~(BNB_BLOCK - 1u);
    uint32_t products = 0, kinks = 0, levels = 0;
    for (uint32_t i = h->rows; i-- > 0u;) {
        products += problem->rows[i].length * PRODUCT;
    }
    for (uint32_t i = has->finishes; i-- > 0u;) {
        kinks = bnb_larger(kinks, problem->finishes[i].kinks);
        levels = bnb_larger(levels, problem->finishes[i].levels);
    }
    const uint32_t squares = h->version > 1u ? (uint32_t)has->squares + has->negative_squares : p;
    const uint32_t values = h->normals * ROW + products;
    const uint32_t variable = VARIABLE + PRODUCT * (p + stride) + levels * LEVEL;

    const uint32_t forming =
        p * PARAMETER + h->rows * (SHIFT + SHIFT_PRODUCT * p) + squares * (SQUARE + PRODUCT * p);
    /* The way downhill takes each row's slope as well as its value. */
    const uint32_t scanning = h->normals * VIOLATED + products + (has->flats ? products : 0u);
    const uint32_t factoring = n * (MEMBER + MEMBER_ENTRY * stride + PRODUCT * h->linear);
    const uint32_t rounding = h->switches * ROUNDED + h->implications * INSPECTED + values;
    const uint32_t propagating = h->sums * SUM + h->terms * TERM +
                                 (h->switches + h->implications) * FIXED + values + n * RETARGETED;
    /* To the variables and back, then the limits afresh. It also outlasts forming the prices. */
    const uint32_t checking = (n + has->inverses) * variable + propagating / 2u;

    uint32_t longest = bnb_larger(bnb_larger(forming, scanning), bnb_larger(factoring, checking));
    longest = bnb_larger(longest, bnb_larger(rounding, propagating));
    longest += h->switches * PENDING + h->rows * FORGOTTEN + RETURN;
    const uint64_t total =
        longest + (uint64_t)h->outputs * (variable + kinks * (KINK + PRODUCT * stride));
    return (h->bytes < LARGEST_IMAGE && total >> 32 == 0u) ? (uint32_t)total : UINT32_MAX;
}

uint32_t bnb_reserve(const bnb_solver *solver) {
    return solver->effort.reserve;
}

/* A first solution can take two thirds of a reserve for each variable, and for two more. With less
 * time, a dive must not wait for the first relaxation. That is for switches with one limit for each
 * value, such as on/off inputs: modes that are rounded so soon seldom fit together. */
static bool dives_early(const bnb_solver *s) {
    const bnb_header *h = s->problem.header;
    return h->implications < 3u * h->switches &&
           s->effort.allowed / 2u < s->effort.reserve / 3u * (h->dimension + 2u);
}

void bnb_start_effort(bnb_solver *s, const bnb_settings *settings) {
    bnb_effort *e = &s->effort;
    e->clock = settings->clock;
    e->context = settings->context;
    e->started = e->clock ? e->clock(e->context) : 0u;
    e->iteration_limit = settings->iteration_limit;
    e->nodes = e->iterations = e->elapsed = 0;
    e->work = 0;
    e->stop = BNB_NO_LIMIT;
    e->allowed = e->dive_from = UINT32_MAX;
    if (settings->budget) {
        e->allowed = settings->budget - e->reserve;
        e->dive_from =
            e->allowed / 16u * (BNB_WITH_SWITCHES && dives_early(s) ? DIVE_EARLY_FROM : DIVE_FROM);
        /* Without a clock no budget can be kept, so it is not tried. */
        e->stop = settings->budget < e->reserve || !e->clock ? BNB_LIMIT_TIME : BNB_NO_LIMIT;
    }
}

bool bnb_in_time(bnb_solver *s) {
    bnb_effort *e = &s->effort;
    if (e->clock && !e->stop) {
        e->elapsed = e->clock(e->context) - e->started;
        if (e->elapsed <= e->allowed) {
            return true;
        }
        e->stop = BNB_LIMIT_TIME;
    }
    return e->stop == BNB_NO_LIMIT;
}

bool bnb_next_iteration(bnb_solver *s) {
    bnb_effort *e = &s->effort;
    if (!bnb_in_time(s)) {
        return false;
    }
    if (e->iteration_limit && e->iterations >= e->iteration_limit) {
        e->stop = BNB_LIMIT_ITERATIONS;
        return false;
    }
    e->iterations++;
    return true;
}

bool bnb_next_node(bnb_solver *s, uint32_t limit) {
    bnb_effort *e = &s->effort;
    if (!bnb_in_time(s)) {
        return false;
    }
    if (limit && e->nodes >= limit) {
        e->stop = BNB_LIMIT_NODES;
        return false;
    }
    e->nodes++;
    bnb_count(s, 400u);
    return true;
}
