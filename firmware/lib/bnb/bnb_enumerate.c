/* The search for a problem whose switches decide every variable. It needs no relaxation: u is the
 * variables themselves, each follows from those before it, and each adds a square to the cost.
 * bnb_image.h says how the sums then serve as steps. */
#include "bnb_internal.h"

#if BNB_WITH_ENUMERATION

/* Goes down from a node to a leaf. The node's literal is the step to start from. A switch that is
 * met for the first time is 0, and leaves a node behind that makes it 1. */
bnb_outcome bnb_enumerate(bnb_solver *s, const bnb_node *node) {
    const bnb_problem *p = &s->problem;
    bnb_tree *tree = &s->tree;
    int8_t *const values = tree->trial;
    uint32_t level = node->level, start = node->literal;
    const bnb_sum *step = p->sums + start, *const end = p->sums + p->header->sums;
    const bnb_term *term = p->terms + (start > 0u ? step[-1].end : 0u);
    if (level > 0u) {
        values[level - 1u] = 1;
    } else {
        tree->bound = 0;
        bnb_zero(s->u, s->basis.stride);
    }
    bnb_real lowest = -BNB_INFINITY, highest = BNB_INFINITY;
    for (; step != end; step++) {
        bnb_real limit = step->limit;
        for (; term != p->terms + step->end; term++) {
            while (level <= term->literal >> 1) {
                bnb_node *other = &tree->pending[tree->count++];
                values[level++] = 0;
                other->bound = tree->bound;
                other->level = (uint16_t)level;
                other->literal = (uint16_t)start;
                bnb_count(s, 25u);
            }
            if (values[term->literal >> 1] != (int8_t)(term->literal & 1u)) {
                limit += term->slack;
            }
            bnb_count(s, 25u);
        }
        const uint32_t index = step->side >> 1, upper = step->side & 1u;
        bnb_row *row = &s->rows[index];
        bnb_count(s, 65u);
        if (index < p->header->dimension) {
            const bnb_real x =
                upper ? (lowest + highest) / 2 : bnb_min(bnb_max(limit, lowest), highest);
            s->u[index] = x;
            s->point++;
            const bnb_real root = bnb_value(s, row) + row->limit[0];
            tree->bound += root * root / 2 + row->limit[1] * x;
            if (!(tree->bound < tree->cutoff)) {
                return BNB_NODE_DOMINATED;
            }
            start = (uint32_t)(step - p->sums) + 1u;
            lowest = -BNB_INFINITY;
            highest = BNB_INFINITY;
            continue;
        }
        const bnb_real y = bnb_value(s, row);
        bnb_real below = row->limit[0], above = row->limit[1];
        if (upper) {
            above = bnb_min(above, limit);
        } else {
            below = bnb_min(below, limit);
        }
        const bnb_real least = -(below + row->error + y), most = above + row->error - y;
        if (index < p->header->normals) {
            lowest = bnb_max(lowest, least);
            highest = bnb_min(highest, most);
        } else if (least > 0 || most < 0) {
            return BNB_NODE_INFEASIBLE;
        }
        if (lowest > highest) {
            return BNB_NODE_INFEASIBLE;
        }
    }
    while (level < p->header->switches) {
        values[level++] = 0; /* nothing depends on it */
    }
    s->cost = tree->bound;
    return BNB_NODE_OPEN;
}

#endif
