/* Steps 7 to 14 of Algorithm 3: values for the free switches that suit u, or one to branch on. */
#include "bnb_internal.h"

/* So many branches on a switch that have come to nothing double its score. The same conflict tends
 * to recur all over the tree, and is better met near its top. */
#define DOUBLING_CONFLICTS 2u
#define IDLE_GAIN ((bnb_real)1e-4) /* of the cost */

/* The implication of this literal that u violates most. */
static bnb_violation violation_of(bnb_solver *s, uint32_t literal) {
    const bnb_problem *p = &s->problem;
    bnb_violation worst = {0, 0};
    const bnb_real radius = bnb_radius(s);
    const bnb_implication *end = p->implications + p->spans[literal + 1u];
    for (const bnb_implication *it = p->implications + p->spans[literal]; it != end; it++) {
        bnb_row *row = bnb_row_of(s, it->side);
        if (row->length > 0u ? bnb_signed(it->side, row->shift) + radius > it->limit
                             : !bnb_uses(s, BNB_USE_PROBING)) {
            const bnb_real amount = bnb_signed(it->side, bnb_value(s, row)) - it->limit;
            if (amount > BNB_CLEARLY * worst.amount && bnb_exceeds_rounding(s, row, amount)) {
                worst.side = it->side;
                worst.amount = amount;
            }
        }
        bnb_count(s, 55u);
    }
    return worst;
}

/* What u makes of both values of a switch. The gains are the least that each adds to the cost. */
typedef struct {
    bnb_violation of[2];
    bnb_real gain[2];
    bnb_real score; /* the product of the distances */
} prospect;

static void inspect(bnb_solver *s, uint32_t index, prospect *it) {
    it->score = 1;
    for (uint32_t value = 0; value < 2u; value++) {
        it->of[value] = violation_of(s, 2u * index + value);
        const bnb_real distance = it->of[value].amount > 0 ? bnb_distance(s, it->of[value]) : 0;
        it->gain[value] = bnb_looks_ahead(s) ? distance * distance / 2 : 0;
        it->score *= distance;
    }
    bnb_count(s, 150u);
}

static void branch_on(uint32_t literal, const prospect *it, bnb_branch *branch) {
    branch->literal = literal;
    branch->gain[0] = it->gain[literal & 1u];
    branch->gain[1] = it->gain[~literal & 1u];
}

/* Among the free switches of a sum that the trial breaks, the one that is cheapest to turn in the
 * sum's favour. */
static void branch_in(bnb_solver *s, const bnb_sum *sum, bnb_branch *branch) {
    const bnb_problem *p = &s->problem;
    bnb_real nearest = BNB_INFINITY;
    branch->literal = BNB_NONE;
    for (uint32_t i = sum == p->sums ? 0u : sum[-1].end; i < sum->end; i++) {
        const uint32_t literal = p->terms[i].literal;
        if (s->tree.fixed[literal >> 1] == BNB_FREE) {
            prospect it;
            inspect(s, literal >> 1, &it);
            const bool holds = s->tree.trial[literal >> 1] == (int8_t)(literal & 1u);
            const bnb_real distance = holds ? it.of[~literal & 1u].amount : BNB_INFINITY;
            if (branch->literal == BNB_NONE || BNB_CLEARLY * distance < nearest) {
                branch_on(literal ^ 1u, &it, branch);
                nearest = distance;
            }
        }
    }
}

/* Penalties pay where nodes are dear, which is when many rows besides the switches' own are in the
 * working set. */
static bool penalties_pay(const bnb_solver *s) {
    const bnb_header *h = s->problem.header;
    return bnb_uses(s, BNB_USE_PENALTIES) && bnb_looks_ahead(s) &&
           s->basis.count >= h->switches + (h->dimension + 2u) / 3u;
}

/* Better solutions tend to lie near the best one so far. The way to a first one is shorter by the
 * value that limits more rows, since it leaves less to decide. */
static uint32_t first_value(const bnb_solver *s, uint32_t j, uint32_t nearer) {
    if (s->best.cost < BNB_INFINITY) {
        return (uint32_t)s->best.switches[j];
    }
    const bnb_span *spans = s->problem.spans + 2u * j;
    return spans[2] - spans[1] + nearer > spans[1] - spans[0];
}

/* Gives each free switch the value that u suits. Of those that suit neither value, the best to
 * branch on goes in `branch`. A switch is forced if its other value costs too much. */
static bnb_choice round_switches(bnb_solver *s, bnb_branch *branch, bool dive) {
    bnb_tree *tree = &s->tree;
    const uint32_t count = s->problem.header->switches;
    const bool gains = bnb_uses(s, BNB_USE_GAINS);
    const bool penalties = BNB_WITH_PENALTIES && !dive && penalties_pay(s);
    bnb_choice choice = BNB_SOLVED;
    bnb_real to_beat = -1;
    for (uint32_t j = 0; j < count; j++) {
        tree->trial[j] = tree->fixed[j];
        tree->forced[j] = BNB_FREE;
        if (tree->fixed[j] != BNB_FREE || (choice == BNB_BRANCH && !gains)) {
            continue;
        }
        prospect it;
        inspect(s, j, &it);
        const bool off = it.of[0].amount > 0, on = it.of[1].amount > 0;
        const uint32_t nearer = BNB_CLEARLY * it.of[1].amount < it.of[0].amount;
        if (BNB_WITH_PENALTIES && penalties && off && on && bnb_in_time(s)) {
            it.score = bnb_penalize(s, it.of, it.gain);
        } else if (gains) {
            it.score *= (bnb_real)(DOUBLING_CONFLICTS + tree->conflicts[j]);
        }
        const uint32_t cheaper = it.gain[1] < it.gain[0];
        if (gains && it.gain[!cheaper] > 0 && s->cost + it.gain[!cheaper] >= tree->cutoff) {
            const bool both = s->cost + it.gain[cheaper] >= tree->cutoff;
            tree->pruned = bnb_min(tree->pruned, s->cost + it.gain[both ? cheaper : !cheaper]);
            if (both) {
                return BNB_CONFLICT;
            }
            tree->forced[j] = (int8_t)cheaper;
        } else if (dive && (off || on)) {
            tree->forced[j] = (int8_t)nearer;
            choice = BNB_TIGHTENED;
        }
        if (!(off && on)) {
            tree->trial[j] = off ? 1 : on ? 0 : BNB_FREE;
        } else if (tree->forced[j] != BNB_FREE) {
            choice = BNB_TIGHTENED;
        } else if (choice != BNB_TIGHTENED && it.score > to_beat) {
            to_beat = bnb_uses(s, BNB_USE_ORDER) ? BNB_INFINITY : BNB_CLEARLY * it.score;
            const bool guided = gains && !penalties;
            branch_on(2u * j + (guided ? first_value(s, j, nearer) : nearer), &it, branch);
            choice = BNB_BRANCH;
        }
    }
    bnb_count(s, 25u * count);
    return choice;
}

/* Returns a sum that the trial breaks. To `complete` it, switches that u leaves open become 0. */
static const bnb_sum *broken_sum(bnb_solver *s, bool complete) {
    const bnb_sum *broken = bnb_propagate(s, BNB_TRIAL);
    for (uint32_t j = 0; complete && !broken && j < s->problem.header->switches; j++) {
        if (s->tree.trial[j] == BNB_FREE && !s->effort.stop) {
            s->tree.trial[j] = 0;
            broken = bnb_propagate(s, BNB_TRIAL);
        }
    }
    return broken;
}

/* A branch that barely raises the cost would only double the tree below it. Where the cost is flat,
 * the gains do not tell. */
static bool is_idle(const bnb_solver *s, const bnb_branch *branch) {
    return !bnb_has_flats(s) && branch->gain[0] + branch->gain[1] <= IDLE_GAIN * bnb_abs(s->cost);
}

bnb_choice bnb_choose_branch(bnb_solver *s, bnb_branch *branch, bool dive) {
    if (!bnb_in_time(s)) {
        return BNB_SOLVED;
    }
    for (uint32_t i = 0; i < s->basis.count; i++) {
        const uint32_t side = s->basis.members[i].side;
        bnb_row *row = bnb_row_of(s, side);
        row->value = bnb_signed(side, row->limit[side & 1u]);
        row->stamp = s->point;
    }
    bnb_choice choice = round_switches(s, branch, dive);
    if (choice == BNB_SOLVED || (choice == BNB_BRANCH && is_idle(s, branch))) {
        const bnb_sum *broken = broken_sum(s, choice == BNB_SOLVED);
        if (BNB_WITH_SUMS && broken && bnb_in_time(s)) {
            branch_in(s, broken, branch);
            int8_t *forced = &s->tree.forced[branch->literal >> 1];
            *forced = dive ? (int8_t)(branch->literal & 1u) : *forced;
            choice = *forced == BNB_FREE ? BNB_BRANCH : BNB_TIGHTENED;
        }
    }
    if (choice == BNB_SOLVED || choice == BNB_CONFLICT || !bnb_in_time(s)) {
        return choice;
    }
    for (uint32_t j = 0; j < s->problem.header->switches; j++) {
        if (s->tree.forced[j] != BNB_FREE && !bnb_fix(s, 2u * j + (uint32_t)s->tree.forced[j])) {
            return BNB_CONFLICT;
        }
    }
    return choice == BNB_TIGHTENED && bnb_propagate(s, BNB_FIXED) ? BNB_CONFLICT : choice;
}
