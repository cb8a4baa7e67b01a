/* Fixes switches, and draws the consequences for the rows' limits and for other switches. */
#include "bnb_internal.h"

/* The least that a side can be in this node, less rounding. */
bnb_real bnb_least(const bnb_row *row, uint32_t side) {
    if (row->length == 0u) {
        return bnb_signed(side, row->shift) - row->error;
    }
    const bnb_real lowest = -row->limit[~side & 1u];
    return lowest - row->error - 2 * BNB_EPSILON * bnb_abs(lowest);
}

/* False if the row can no longer hold. */
static bool tighten(bnb_solver *s, uint32_t side, bnb_real limit) {
    bnb_row *row = bnb_row_of(s, side);
    if (!(limit < row->limit[side & 1u])) {
        return true;
    }
    if (row->length > 0u) {
        bnb_list(s, side >> 1);
        const bnb_real other = -row->limit[~side & 1u];
        if (limit >= other) {
            row->limit[side & 1u] = limit;
            return true;
        }
        row->limit[side & 1u] = other; /* limits that cross by rounding meet */
    }
    return !(limit < bnb_least(row, side));
}

/* Tightens the limits that a literal implies. False if a row can no longer hold. */
static bool imply(bnb_solver *s, uint32_t literal) {
    const bnb_problem *p = &s->problem;
    const bnb_implication *end = p->implications + p->spans[literal + 1u];
    bool holds = true;
    for (const bnb_implication *it = p->implications + p->spans[literal]; it != end; it++) {
        bnb_count(s, 100u);
        holds &= tighten(s, it->side, it->limit);
    }
    return holds;
}

bool bnb_fix(bnb_solver *s, uint32_t literal) {
    s->tree.fixed[literal >> 1] = (int8_t)(literal & 1u);
    s->tree.fixed_at[literal >> 1] = (int16_t)s->tree.level;
    return imply(s, literal);
}

/* Sets the free switches that one sum forces. False if it cannot hold. */
static bool propagate_sum(bnb_solver *s, const bnb_sum *sum, const bnb_term *first,
                          const bnb_term *end, bnb_switch_values which, int8_t *live,
                          bool *changed) {
    const bool trial = which == BNB_TRIAL;
    int8_t *values = trial ? s->tree.trial : s->tree.fixed;
    const int8_t *fixed = s->tree.fixed;
    bnb_real slack = 0, largest = 0; /* of a free switch */
    int all = 0;                     /* negative if one is free in the node */
    for (const bnb_term *term = first; term != end; term++) {
        const uint32_t j = term->literal >> 1;
        all |= fixed[j];
        if (values[j] != (int8_t)(term->literal & 1u)) {
            slack += term->slack;
            largest = values[j] == BNB_FREE ? bnb_max(largest, term->slack) : largest;
        }
    }
    if (s->tree.level == BNB_PROBING_LEVEL) {
        *live = (int8_t)all;
    }
    if (trial && all >= 0) {
        return true; /* the relaxation has enforced it */
    }
    bnb_row *row = bnb_row_of(s, sum->side);
    const bnb_real limit = sum->limit + slack;
    if (limit - largest >= row->limit[sum->side & 1u] && row->length > 0u) {
        return true; /* no one switch can make it bind */
    }
    const bnb_real error = 2 * BNB_EPSILON * (bnb_abs(sum->limit) + slack);
    const bnb_real side =
        trial ? bnb_signed(sum->side, bnb_value(s, row)) - row->error : bnb_least(row, sum->side);
    const bnb_real room = limit + error - side;
    if (room < 0) {
        return false;
    }
    if (!trial && !tighten(s, sum->side, bnb_max(limit + error, side))) {
        return false;
    }
    for (const bnb_term *term = first; largest > room && term != end; term++) {
        if (values[term->literal >> 1] == BNB_FREE && term->slack > room) {
            *changed = true;
            if (trial) {
                values[term->literal >> 1] = (int8_t)(~term->literal & 1u);
            } else if (!bnb_fix(s, term->literal ^ 1u)) {
                return false;
            }
        }
    }
    return true;
}

/* Works through the sums until nothing changes, and returns one that cannot hold, or NULL. */
const bnb_sum *bnb_propagate_sums(bnb_solver *s, bnb_switch_values which) {
    const bnb_problem *p = &s->problem;
    for (bool changed = p->header->sums > 0u; changed && bnb_in_time(s);) {
        changed = false;
        const bnb_term *first = p->terms;
        const bnb_sum *sum = p->sums;
        int8_t *live = s->tree.live;
        for (uint32_t left = p->header->sums; left > 0u; left--, sum++, live++) {
            const bnb_term *end = p->terms + sum->end;
            bnb_count(s, 20u);
            if (s->tree.level == BNB_PROBING_LEVEL || *live < 0) {
                bnb_count(s, 60u + 25u * (uint32_t)(end - first));
                if (!propagate_sum(s, sum, first, end, which, live, &changed)) {
                    return sum;
                }
            }
            first = end;
        }
    }
    return NULL;
}

static bnb_outcome conclude(bnb_solver *s, bool ok) {
    return ok && !bnb_propagate(s, BNB_FIXED) ? BNB_NODE_OPEN : BNB_NODE_INFEASIBLE;
}

/* Frees the switches from this level on, and computes the rows' limits afresh from those that are
 * left, sums aside. */
static void impose(bnb_solver *s, uint32_t level) {
    const bnb_problem *p = &s->problem;
    const bnb_real *probed = s->tree.probed;
    bnb_row *const end = s->rows + p->header->normals;
    for (bnb_row *row = s->rows + bnb_kinks(s); row != end; row++, probed += 2) {
        const bnb_real below = probed[0], above = probed[1];
        row->limit[0] = below;
        row->limit[1] = above;
    }
    for (uint32_t j = 0; BNB_WITH_SWITCHES && j < p->header->switches; j++) {
        if (s->tree.fixed[j] == BNB_FREE) {
            continue;
        }
        if (s->tree.fixed_at[j] >= (int32_t)level) {
            s->tree.fixed[j] = BNB_FREE;
        } else if (s->tree.fixed_at[j] >= 0) {
            imply(s, 2u * j + (uint32_t)s->tree.fixed[j]);
        }
    }
    bnb_count(s, 11u * p->header->rows + 22u * p->header->switches);
}

bnb_outcome bnb_fix_node(bnb_solver *s, uint32_t level, uint32_t literal) {
    bnb_tree *tree = &s->tree;
    if (level <= tree->level) {
        impose(s, level);
    }
    const bool resumes = literal == BNB_RESUME;
    tree->level = level - resumes;
    return conclude(s, resumes || bnb_fix(s, literal));
}

/* Fixes the trial, and gives the rows their limits as stated, whatever the node made of them. */
void bnb_impose_trial(bnb_solver *s) {
    bnb_tree *tree = &s->tree;
    for (uint32_t j = 0; BNB_WITH_SWITCHES && j < s->problem.header->switches; j++) {
        if (tree->fixed[j] == BNB_FREE) {
            tree->fixed[j] = tree->trial[j];
            tree->fixed_at[j] = (int16_t)tree->level;
        }
    }
    if (bnb_in_time(s)) {
        impose(s, tree->level + 1u);
        conclude(s, true);
    }
}
