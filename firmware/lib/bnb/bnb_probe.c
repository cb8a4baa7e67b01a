/* Before the search: the switches that the parameters decide, and the bounds that they narrow. */
#include "bnb_internal.h"

/* Of a sum's terms. It covers the weights' rounding, and leaves close calls to the relaxation. */
#define MARGIN ((bnb_real)4e-5)

/* How far the variables' bounds let an implication's side fall below its limit. With weights, that
 * is in units of the last variable, and `side` is the one of its bounds that may move so far. */
static bnb_violation room_for(bnb_solver *s, const bnb_implication *it) {
    const bnb_row *row = bnb_row_of(s, it->side);
    bnb_violation room = {it->side, it->limit};
    bnb_count(s, 100u + 30u * it->weights);
    if (it->weights == 0u) {
        room.amount -= bnb_least(row, it->side);
        return room;
    }
    room.amount += row->error - bnb_signed(it->side, row->shift);
    const bnb_real *weights = bnb_normal(s, row) + row->length;
    const uint32_t first = 2u * bnb_kinks(s);
    bnb_real weight = 0;
    for (uint32_t lower = first; lower < first + 2u * it->weights; lower += 2u) {
        if ((weight = *weights++) != 0) {
            const bnb_row *bound = bnb_row_of(s, lower);
            room.side = lower + ((it->side & 1u) ^ (weight < 0));
            const bnb_real fall =
                bound->limit[~room.side & 1u] + bnb_signed(room.side, bound->shift);
            room.amount += bnb_abs(weight) * (fall + MARGIN * bnb_abs(fall) + bound->error);
        }
    }
    room.amount /= bnb_abs(weight);
    return room;
}

/* Fixes a switch if one of its values cannot hold, and keeps a variable that it sets within what
 * the possible values allow. A big-M must serve every state, so that is often far less, and the
 * relaxation can no longer use the variable as a free control. False if neither value can hold. */
static bool probe(bnb_solver *s, uint32_t j) {
    const bnb_span *spans = s->problem.spans + 2u * j;
    for (uint32_t i = spans[2]; i-- > spans[0];) {
        const bnb_implication *it = &s->problem.implications[i];
        const int fixed = s->tree.fixed[j], other = i < spans[1];
        if (fixed != BNB_FREE && (fixed == other || !it->narrows)) {
            continue;
        }
        if (!bnb_in_time(s)) {
            return false;
        }
        const bnb_violation room = room_for(s, it);
        const uint32_t index = room.side - 2u * bnb_kinks(s);
        if (room.amount < 0) {
            if (fixed != BNB_FREE || !bnb_fix(s, 2u * j + (uint32_t)other)) {
                return false;
            }
            i = spans[2];
        } else if (it->narrows &&
                   (!BNB_WITH_VALIDATION || index < 2u * s->problem.header->normals)) {
            bnb_real *limits = bnb_row_of(s, room.side)->limit;
            bnb_real limit = room.amount - limits[~room.side & 1u];
            if (fixed == BNB_FREE) {
                if (it->narrows != BNB_ALSO_IF_FREE) {
                    s->tree.probed[index] = limit;
                    continue;
                }
                limit = bnb_max(limit, s->tree.probed[index]);
            }
            limits[room.side & 1u] = bnb_min(limits[room.side & 1u], limit);
        }
    }
    return true;
}

bool bnb_fix_root(bnb_solver *s) {
    const bnb_header *h = s->problem.header;
    const uint32_t count = BNB_WITH_SWITCHES ? h->switches : 0u;
    s->tree.level = BNB_PROBING_LEVEL;
    for (uint32_t side = 2u * h->normals; side < 2u * h->rows; side++) {
        if (bnb_row_of(s, side)->limit[side & 1u] < bnb_least(bnb_row_of(s, side), side)) {
            return false;
        }
    }
    for (uint32_t j = 0; j < count; j++) {
        s->tree.fixed[j] = BNB_FREE;
        s->tree.conflicts[j] = 0;
    }
    /* A second pass starts from what the sums have made of the first. */
    for (uint32_t passes = 1u + (BNB_WITH_SUMS && h->sums > 0u); passes > 0u; passes--) {
        for (uint32_t j = 0; j < count && bnb_uses(s, BNB_USE_PROBING); j++) {
            if (!probe(s, j)) {
                return false;
            }
        }
        if (bnb_propagate(s, BNB_FIXED)) {
            return false;
        }
    }
    bnb_real *probed = s->tree.probed;
    for (uint32_t i = bnb_kinks(s); i < h->normals; i++) {
        *probed++ = s->rows[i].limit[0];
        *probed++ = s->rows[i].limit[1];
    }
    s->tree.level = 0;
    return true;
}
