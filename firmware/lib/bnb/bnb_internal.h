/* What the solver's files share. docs/solver.md is the map, docs/numerics.md the reasons. */
#ifndef BNB_INTERNAL_H
#define BNB_INTERNAL_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "bnb.h"

/* A host build may name a header with the same kernels for its vector instructions. */
#ifdef BNB_KERNELS
#include BNB_KERNELS
#else
#include "bnb_kernels.h"
#endif

/* A build for one known image may define any of these as 0, to leave that part out. */
#ifndef BNB_WITH_VALIDATION /* of an untrusted image, and reading format 1 */
#define BNB_WITH_VALIDATION 1
#endif
#ifndef BNB_WITH_RESERVE /* without it, the caller sets effort.reserve */
#define BNB_WITH_RESERVE 1
#endif
#ifndef BNB_WITH_FINISHES
#define BNB_WITH_FINISHES 1
#endif
#ifndef BNB_WITH_SWITCHES
#define BNB_WITH_SWITCHES 1
#endif
#ifndef BNB_WITH_SUMS
#define BNB_WITH_SUMS 1
#endif
#ifndef BNB_WITH_LINEAR /* which kinks and flat coordinates need */
#define BNB_WITH_LINEAR 1
#endif
#ifndef BNB_WITH_KINKS
#define BNB_WITH_KINKS 1
#endif
#ifndef BNB_WITH_FLATS
#define BNB_WITH_FLATS 1
#endif
#ifndef BNB_WITH_PAIRS
#define BNB_WITH_PAIRS 1
#endif
#ifndef BNB_WITH_ENUMERATION
#define BNB_WITH_ENUMERATION 1
#endif
#ifndef BNB_WITH_RELAXATION
#define BNB_WITH_RELAXATION 1
#endif
/* It may also give the image's techniques. */
#ifndef BNB_TECHNIQUES
#define BNB_TECHNIQUES s->problem.header->techniques
#endif

/* Penalties pay on dense problems that are too large for a microcontroller. */
#ifdef BNB_DOUBLE
#define BNB_WITH_PENALTIES 1
#define BNB_WITH_FREE_ROWS 0
#else
#define BNB_WITH_PENALTIES 0
#define BNB_WITH_FREE_ROWS 1
#endif

/* Macros, so that the calls behind them vanish at any optimisation level. */
#define bnb_is_format_1(h) (BNB_WITH_VALIDATION && (h)->version < 2u)
#define bnb_has_switches(s)                                                                        \
    (BNB_WITH_SWITCHES && (!BNB_WITH_VALIDATION || (s)->problem.header->switches > 0u))
#define bnb_has_linear(s) (BNB_WITH_LINEAR && (s)->linear.present)
#define bnb_kinks(s) (BNB_WITH_KINKS ? (uint32_t)(s)->problem.has.kinks : 0u)
#define bnb_has_kinks(s) (BNB_WITH_KINKS && (s)->problem.has.kinks > 0u)
#define bnb_has_flats(s) (BNB_WITH_FLATS && (s)->problem.has.flats > 0u)
#define bnb_enumerates(s)                                                                          \
    (!BNB_WITH_RELAXATION || (BNB_WITH_ENUMERATION && bnb_uses(s, BNB_USE_ENUMERATION)))

#ifdef __GNUC__
#define BNB_BUILTIN(name) __builtin_##name  /* one instruction, at any optimisation level */
#define BNB_RARE __attribute__((cold))      /* compiled for size, not speed */
#define BNB_APART __attribute__((noinline)) /* so that its caller need save no registers */
#else
#define BNB_BUILTIN(name) name
#define BNB_APART
#define BNB_RARE
#endif

/* A sum is trusted to BNB_ROUNDING of its terms' magnitudes, plus BNB_FLOOR of the vector's norm.
 * In float64 the compiler's own rounding counts too, hence the wider epsilon. Below BNB_TINY,
 * whose square is still a normal number, nothing is told from zero. */
#ifdef BNB_DOUBLE
#define BNB_EPSILON 1e-12
#define BNB_FLOOR 1e-13
#define BNB_TINY 1e-100
#define BNB_LARGEST 1e100
#define bnb_abs BNB_BUILTIN(fabs)
#define bnb_sqrt BNB_BUILTIN(sqrt)
#else
#define BNB_EPSILON FLT_EPSILON
#define BNB_FLOOR (FLT_EPSILON / 64)
#define BNB_TINY 1e-15f
#define BNB_LARGEST 1e17f
#define bnb_abs BNB_BUILTIN(fabsf)
#define bnb_sqrt BNB_BUILTIN(sqrtf)
#endif
#define BNB_ROUNDING (8 * BNB_EPSILON)
#define BNB_CLEARLY ((bnb_real)1.001) /* times as large: so that rounding does not break a tie */
#define BNB_INFINITY ((bnb_real)INFINITY)

#define BNB_FREE (-1)
/* In place of a node's literal: it is its own parent, after a dive. */
#define BNB_RESUME UINT16_MAX
#define BNB_PROBING_LEVEL UINT32_MAX /* before the root; -1 in tree.fixed_at */
#define BNB_NONE UINT32_MAX          /* in place of an index */

/* bnb_row.flags */
#define BNB_WORKING 1u
#define BNB_REDUNDANT 2u /* implied by the working set to within rounding */
#define BNB_LISTED 4u
#define BNB_WANTED 8u /* only while a working set is being restored */
#define BNB_QUIET 16u /* never listed in this solve */

typedef enum {
    BNB_NODE_OPEN, /* nothing has ruled it out; after bnb_relax, u is its optimum */
    BNB_NODE_INFEASIBLE,
    BNB_NODE_DOMINATED,
    BNB_NODE_UNDECIDED,
    BNB_NODE_INTERRUPTED /* for a dive; u is the optimum of the working set alone */
} bnb_outcome;

typedef enum { BNB_NO_LIMIT, BNB_LIMIT_NODES, BNB_LIMIT_ITERATIONS, BNB_LIMIT_TIME } bnb_limit;

typedef enum {
    BNB_FIXED, /* tree.fixed, judged by the rows' limits */
    BNB_TRIAL  /* tree.trial, judged by the rows' values */
} bnb_switch_values;

typedef struct {
    bnb_real highest; /* cost at a look */
    uint32_t steps;
} bnb_progress;

typedef struct {
    uint32_t side;
    bnb_real amount; /* 0 if no row is violated */
} bnb_violation;

typedef struct {
    uint32_t literal; /* of the child to explore first */
    bnb_real gain[2]; /* the least that this child and the other add to the cost */
} bnb_branch;

typedef enum {
    BNB_SOLVED, /* tree.trial makes the relaxation's optimum a solution */
    BNB_BRANCH,
    BNB_TIGHTENED, /* switches were fixed, so the node must be solved again */
    BNB_CONFLICT   /* and they cannot all hold */
} bnb_choice;

/* A sum, and how much of it may be rounding. */
typedef struct {
    bnb_real value;
    bnb_real error;
} bnb_estimate;

BNB_INLINE bnb_real bnb_min(bnb_real a, bnb_real b) {
    return b < a ? b : a;
}

BNB_INLINE bnb_real bnb_max(bnb_real a, bnb_real b) {
    return b > a ? b : a;
}

/* Sets the pointer at this offset in a structure. */
BNB_INLINE void bnb_point(void *structure, size_t offset, const void *to) {
    BNB_BUILTIN(memcpy)((uint8_t *)structure + offset, &to, sizeof to);
}

/* The number as this side sees it. */
BNB_INLINE bnb_real bnb_signed(uint32_t side, bnb_real number) {
    return (side & 1u) ? number : -number;
}

BNB_INLINE bnb_row *bnb_row_of(const bnb_solver *s, uint32_t side) {
    return &s->rows[side >> 1];
}

BNB_INLINE const bnb_real *bnb_normal(const bnb_solver *s, const bnb_row *row) {
    return s->problem.coefficients + row->start;
}

BNB_INLINE bnb_real *bnb_q_row(const bnb_basis *w, uint32_t i) {
    return w->q + i * w->stride;
}

BNB_INLINE bnb_real *bnb_l_row(const bnb_basis *w, uint32_t i) {
    return w->l + i * (i - 1u) / 2u;
}

BNB_INLINE bool bnb_uses(const bnb_solver *s, uint32_t technique) {
    (void)s;
    return (BNB_TECHNIQUES & technique) != 0u;
}

/* Adds the Cortex-M4 cycles that a piece of work takes, roughly. A Cortex-M has a real counter. */
BNB_INLINE void bnb_count(bnb_solver *s, uint32_t cycles) {
#if defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
    (void)s;
    (void)cycles;
#else
    s->effort.work += cycles;
#endif
}

/* No row's value is farther from its shift than this. */
BNB_INLINE bnb_real bnb_radius(const bnb_solver *s) {
    return bnb_uses(s, BNB_USE_SCREENING) ? s->norm * (bnb_real)1.001 : BNB_INFINITY;
}

/* The rounding error of v, as a length. */
BNB_INLINE bnb_real bnb_linear_error(const bnb_solver *s) {
    return bnb_has_linear(s) ? BNB_ROUNDING * s->linear.length : 0;
}

/* How far u surely is from a violated side, whose normal has length 1. */
BNB_INLINE bnb_real bnb_distance(const bnb_solver *s, bnb_violation v) {
    const bnb_real error = bnb_row_of(s, v.side)->error + BNB_ROUNDING * s->norm;
    return bnb_max(v.amount - error - bnb_linear_error(s), 0);
}

/* Whether a bound from the curvature of the cost holds, and is wanted. */
BNB_INLINE bool bnb_looks_ahead(const bnb_solver *s) {
    return bnb_uses(s, BNB_USE_LOOKAHEAD) && !bnb_has_flats(s);
}

/* Whether a deadline is near, with no solution in hand and a switch left to round. */
BNB_INLINE bool bnb_must_dive(const bnb_solver *s) {
    return BNB_WITH_SWITCHES && s->effort.elapsed > s->effort.dive_from &&
           s->tree.level < s->problem.header->switches;
}

/* What M u equals when the row is at this side's limit. */
BNB_INLINE bnb_real bnb_target(const bnb_row *row, uint32_t side) {
    return bnb_signed(side, row->limit[side & 1u]) - row->shift;
}

BNB_INLINE bool bnb_is_equality(const bnb_row *row) {
    return row->limit[1] <= -row->limit[0];
}

BNB_INLINE bnb_real bnb_sign(const bnb_row *row, uint32_t side) {
    return bnb_is_equality(row) ? 0 : bnb_signed(side, 1);
}

/* Marks z, u and the multipliers as stale, from this member on. */
BNB_INLINE void bnb_unsettle(bnb_basis *w, uint32_t first) {
    w->solved = first < w->solved ? first : w->solved;
    w->summed = 0;
    w->settled = false;
}

BNB_INLINE void bnb_clear_basis(bnb_basis *w) {
    w->count = w->width = w->solved = w->summed = 0;
    w->dual = -BNB_INFINITY;
    w->lifetime = 4u * w->stride + 32u;
    w->settled = false;
}

/* Beyond a kink, its price is in the linear term, and its limit is a lower one. */
BNB_INLINE bool bnb_is_passed(const bnb_row *kink) {
    return kink->limit[0] < BNB_INFINITY;
}

/* The largest multiplier that a row can have. */
BNB_INLINE bnb_real bnb_cap(const bnb_solver *s, uint32_t side) {
    return bnb_has_kinks(s) && (side >> 1) < s->problem.has.kinks
               ? s->problem.kinks[side >> 1].price
               : BNB_INFINITY;
}

/* Where the parts that `extra` leads to are, in the coefficients. */
BNB_INLINE uint32_t bnb_squares_start(const bnb_problem *p) {
    return p->has.extra +
           (bnb_is_format_1(p->header) ? 0u : (uint32_t)p->header->normals + p->header->variables);
}

BNB_INLINE uint32_t bnb_prices_start(const bnb_problem *p) {
    const uint32_t squares = (uint32_t)p->has.squares + p->has.negative_squares;
    return bnb_squares_start(p) + squares * (p->header->parameters + 1u);
}

/* bnb_image.c */
bnb_error bnb_open(bnb_problem *problem, const void *image, size_t bytes);

/* bnb_memory.c. solver->problem is filled in and trusted, and its arrays outlive the solver. */
uint32_t bnb_workspace_bytes(bnb_solver *solver);
bnb_error bnb_attach(bnb_solver *solver, void *workspace, size_t workspace_bytes);

/* bnb_kernels.c. `length` is a multiple of BNB_BLOCK. */
void bnb_copy(bnb_real *to, const bnb_real *from, uint32_t length);
void bnb_zero(bnb_real *to, uint32_t length);

/* bnb_effort.c. Each piece of work starts with one of the three checks. Once that says false, every
 * later piece returns at once, and the search ends with what it has. */
void bnb_start_effort(bnb_solver *s, const bnb_settings *settings);
bool bnb_in_time(bnb_solver *s);
bool bnb_next_iteration(bnb_solver *s);
bool bnb_next_node(bnb_solver *s, uint32_t limit);
uint32_t bnb_longest_stretch(const bnb_problem *problem);

/* bnb_basis.c */
bnb_real bnb_sweep(bnb_solver *s, bnb_real *vector, uint32_t length, uint32_t count,
                   bnb_real *shares);
void bnb_widen(bnb_solver *s);
bool bnb_project(bnb_solver *s, uint32_t side);
void bnb_express(bnb_solver *s);
void bnb_append(bnb_solver *s, uint32_t side, bnb_real multiplier);
void bnb_remove(bnb_solver *s, uint32_t index);
void bnb_solve_lower(bnb_solver *s, bnb_real *v, uint32_t i, bnb_real b);
void bnb_solve_transposed(const bnb_basis *w, bnb_real *vector);
void bnb_add_members(bnb_solver *s, const bnb_real *z, uint32_t first);
void bnb_sum_members(bnb_solver *s);

/* bnb_restart.c */
void bnb_save_working_set(bnb_solver *s);
void bnb_restore_working_set(bnb_solver *s, uint32_t level);
void bnb_refactor(bnb_solver *s);

/* bnb_form.c */
bool bnb_form_rows(bnb_solver *s, const bnb_real *parameters);
bnb_estimate bnb_rounded_dot(const bnb_real *a, const bnb_real *b, uint32_t count);

/* bnb_rows.c */
bnb_real bnb_row_dot(const bnb_solver *s, const bnb_row *row, const bnb_real *vector);
bnb_real bnb_value(bnb_solver *s, bnb_row *row);
bnb_real bnb_harmless(const bnb_solver *s, const bnb_row *row);
bool bnb_exceeds_rounding(bnb_solver *s, const bnb_row *row, bnb_real amount);
void bnb_list(bnb_solver *s, uint32_t index);
void bnb_forget_redundancy(bnb_solver *s);
bnb_violation bnb_most_violated(bnb_solver *s);

/* bnb_relax.c */
void bnb_update_targets(bnb_solver *s);
uint32_t bnb_ratio_test(bnb_solver *s, bnb_real aim, bnb_real *length);
bnb_outcome bnb_relax(bnb_solver *s);

/* bnb_repair.c */
bnb_estimate bnb_discrepancy(bnb_solver *s, const bnb_row *row, const bnb_real *vector,
                             bnb_real norm);
bool bnb_excuse(bnb_solver *s, bnb_violation v, bnb_real *certain);
bool bnb_make_room(bnb_solver *s, bnb_violation v);
bool bnb_keep_progressing(bnb_solver *s, bnb_progress *progress);
bool bnb_refine(bnb_solver *s, bool always);

/* bnb_linear.c */
void bnb_form_linear(bnb_solver *s);
void bnb_update_linear(bnb_solver *s);
bnb_real bnb_measure(bnb_solver *s);
void bnb_turn_kink(bnb_solver *s, uint32_t index);
void bnb_pass_member(bnb_solver *s, uint32_t index);

/* bnb_proximal.c */
bnb_outcome bnb_relax_flat(bnb_solver *s);

/* bnb_switches.c */
bnb_real bnb_least(const bnb_row *row, uint32_t side);
bool bnb_fix(bnb_solver *s, uint32_t literal);
bnb_outcome bnb_fix_node(bnb_solver *s, uint32_t level, uint32_t literal);
const bnb_sum *bnb_propagate_sums(bnb_solver *s, bnb_switch_values which);
#define bnb_propagate(s, which) (BNB_WITH_SUMS ? bnb_propagate_sums(s, which) : NULL)
void bnb_impose_trial(bnb_solver *s);

/* bnb_probe.c. False if the root is infeasible. */
bool bnb_fix_root(bnb_solver *s);

/* bnb_branch.c. A dive fixes every switch at the value that u is nearer, in place of branching. */
bnb_choice bnb_choose_branch(bnb_solver *s, bnb_branch *branch, bool dive);

/* bnb_enumerate.c. An open node is a solution, in u and tree.trial. */
bnb_outcome bnb_enumerate(bnb_solver *s, const bnb_node *node);

/* bnb_penalties.c */
bnb_real bnb_penalize(bnb_solver *s, const bnb_violation v[2], bnb_real gain[2]);

/* bnb_solution.c */
bnb_real bnb_objective_offset(bnb_solver *s);
bool bnb_keeps_rules(bnb_solver *s);

#endif
