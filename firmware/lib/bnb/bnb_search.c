/* Algorithm 3: depth-first branch and bound. */
#include "bnb_internal.h"

#define MOST_REFINEMENTS 4u
/* Undecided nodes prune nothing. After so many, the rest of the tree is left undecided too. */
#define MOST_UNDECIDED 16u
/* One node in so many scans the quiet rows. The others leave them out until they have a solution,
 * which keeps their bounds valid. */
#define THOROUGH_EVERY 4u

/* Costs that differ by less than this are equal. */
static bnb_real tie(const bnb_solver *s) {
    return BNB_ROUNDING * bnb_abs(s->cost) + (bnb_has_linear(s) ? s->cost_error / 4 : 0);
}

/* Steps 8 and 9. */
static void accept(bnb_solver *s, const bnb_settings *settings) {
    bnb_copy(s->best.u, s->u, s->basis.stride);
    for (uint32_t j = 0; j < s->problem.header->switches; j++) {
        s->best.switches[j] = s->tree.trial[j];
    }
    s->best.cost = s->cost;
    s->best.tie = tie(s);
    s->effort.dive_from = UINT32_MAX;
    const bnb_real gap = bnb_max(settings->abs_gap / (bnb_real)s->problem.has.cost_unit,
                                 settings->rel_gap * bnb_abs(s->cost + s->offset));
    s->tree.cutoff = s->cost - bnb_max(s->best.tie, gap);
}

static void push(bnb_solver *s, uint32_t literal, bnb_real gain) {
    bnb_node *node = &s->tree.pending[s->tree.count++];
    node->bound = bnb_max(s->tree.bound, s->cost + gain);
    node->dual = s->cost;
    node->level = (uint16_t)(s->tree.level + 1u);
    node->literal = (uint16_t)literal;
}

/* Steps 12 to 14. */
static void push_children(bnb_solver *s, const bnb_branch *branch) {
    bnb_save_working_set(s);
    push(s, branch->literal ^ 1u, branch->gain[1]);
    push(s, branch->literal, branch->gain[0]);
}

/* Puts the node aside. What the dive fixes belongs to the next level, and so is undone. */
static void start_dive(bnb_solver *s) {
    s->effort.dive_from = UINT32_MAX;
    bnb_save_working_set(s);
    push(s, BNB_RESUME, -BNB_INFINITY);
    s->tree.level++;
}

/* Sets up a node's limits, and the working set to start from. */
static bnb_outcome open_node(bnb_solver *s, const bnb_node *node) {
    s->tolerance_factor = 1;
    s->basis.dual = node->dual;
    s->unscanned = BNB_WORKING;
    if (!BNB_WITH_SWITCHES || node->level == 0u) {
        return bnb_fix_root(s) ? BNB_NODE_OPEN : BNB_NODE_INFEASIBLE;
    }
    if (bnb_uses(s, BNB_USE_SHORTLIST) && !bnb_has_flats(s) && s->effort.nodes % THOROUGH_EVERY) {
        s->unscanned = BNB_WORKING | BNB_QUIET;
    }
    const uint32_t level = node->level;
    const bool follows_parent = level > s->tree.level;
    const bnb_outcome outcome = bnb_fix_node(s, level, node->literal);
    if (outcome == BNB_NODE_OPEN && !follows_parent) {
        bnb_restore_working_set(s, level - 1u);
    }
    return outcome;
}

/* Steps 5 to 14. A solution is refined, and solved again if that moves it, before it counts. */
static bnb_outcome explore(bnb_solver *s, const bnb_settings *settings) {
    bool dive = false;
    for (uint32_t refinements = 0; refinements < MOST_REFINEMENTS;) {
        const bnb_outcome outcome = bnb_has_flats(s) ? bnb_relax_flat(s) : bnb_relax(s); /* 5 */
        if (BNB_WITH_SWITCHES && outcome == BNB_NODE_INTERRUPTED) {
            start_dive(s);
            dive = true;
        } else if (outcome != BNB_NODE_OPEN) {     /* 6 */
            return dive ? BNB_NODE_OPEN : outcome; /* a dive proves nothing */
        }
        bnb_branch branch;
        const bnb_choice choice =
            BNB_WITH_SWITCHES ? bnb_choose_branch(s, &branch, dive) : BNB_SOLVED;
        if (choice == BNB_CONFLICT || !bnb_in_time(s)) {
            return BNB_NODE_INFEASIBLE;
        }
        if (choice == BNB_BRANCH) { /* 10 and 11 */
            push_children(s, &branch);
            return BNB_NODE_OPEN;
        }
        if (choice == BNB_TIGHTENED || outcome != BNB_NODE_OPEN) {
            continue;
        }
        if (BNB_WITH_SWITCHES && s->unscanned != BNB_WORKING) {
            s->unscanned = BNB_WORKING;
            if (bnb_most_violated(s).amount > 0) {
                continue;
            }
        }
        /* A linear term leaves u with the rounding of a longer vector, which is worth removing. */
        if (bnb_refine(s, bnb_has_linear(s))) {
            s->tolerance_factor *= (bnb_real)++refinements;
            continue;
        }
        /* The factors drift, and a steep price turns that rounding into a visible cost. */
        if (!bnb_has_linear(s)) {
            s->cost = bnb_dot(s->u, s->u, s->basis.stride) / 2;
        } else if (bnb_in_time(s)) {
            bnb_measure(s);
        }
        if (!(s->cost < s->best.cost - s->best.tie)) {
            return BNB_NODE_OPEN;
        }
        if (bnb_keeps_rules(s) && bnb_in_time(s)) { /* 7 */
            accept(s, settings);
            return BNB_NODE_OPEN;
        }
        break;
    }
    return dive ? BNB_NODE_OPEN : BNB_NODE_UNDECIDED;
}

static void search(bnb_solver *s, const bnb_settings *settings) {
    bnb_tree *tree = &s->tree;
    uint32_t undecided = 0;
    while (tree->count > 0u) {                                /* 3 */
        const bnb_node *node = &tree->pending[--tree->count]; /* 4: its children take its place */
        tree->bound = node->bound;
        bnb_outcome outcome = BNB_NODE_DOMINATED;
        if (node->bound < tree->cutoff && undecided >= MOST_UNDECIDED) {
            outcome = BNB_NODE_UNDECIDED;
        } else if (node->bound < tree->cutoff && bnb_next_node(s, settings->node_limit)) {
            if (!bnb_enumerates(s)) {
                outcome = open_node(s, node);
                outcome = outcome == BNB_NODE_OPEN ? explore(s, settings) : outcome;
            } else if (bnb_next_iteration(s) &&
                       (outcome = bnb_enumerate(s, node)) == BNB_NODE_OPEN) {
                accept(s, settings);
            }
        }
        if (s->effort.stop) {
            /* Work that a limit cut short proves nothing, so the node stays as it was taken. */
            tree->pending[tree->count++].bound = tree->bound;
            return;
        }
        if (outcome == BNB_NODE_DOMINATED) {
            tree->pruned = bnb_min(tree->pruned, tree->bound);
        } else if (outcome == BNB_NODE_UNDECIDED) {
            tree->undecided = bnb_min(tree->undecided, tree->bound);
            undecided++;
            s->basis.lifetime = 0; /* its factors are suspect */
        }
        if ((outcome == BNB_NODE_INFEASIBLE || outcome == BNB_NODE_DOMINATED) &&
            node->literal >> 1 < s->problem.header->switches) {
            tree->conflicts[node->literal >> 1]++;
        }
    }
}

/* Steps 1 and 2. False if the parameters are unusable. */
static bool start(bnb_solver *s, const bnb_real *parameters) {
    bnb_node *root = s->tree.pending;
    root->bound = root->dual = -BNB_INFINITY;
    root->level = root->literal = 0;
    s->tree.count = 1;
    s->tree.cutoff = s->tree.pruned = s->tree.undecided = s->best.cost = BNB_INFINITY;
    s->best.tie = s->offset = s->linear.length = s->linear.proximal = 0;
    s->linear.present = false;
    bnb_clear_basis(&s->basis);
    if (s->effort.stop) {
        return true;
    }
    if (!bnb_form_rows(s, parameters)) {
        return false;
    }
    s->offset = bnb_objective_offset(s);
    if (BNB_WITH_LINEAR && (s->problem.header->linear > 0u || bnb_has_kinks(s)) && bnb_in_time(s)) {
        bnb_form_linear(s);
    }
    return bnb_abs(s->offset) < BNB_INFINITY &&
           (!BNB_WITH_LINEAR || s->linear.length < BNB_LARGEST);
}

/* By the limit that was reached, and by whether there is a solution. */
static const uint8_t STATUS_AT_LIMIT[][2] = {
    {BNB_NODE_LIMIT_NO_SOLUTION, BNB_NODE_LIMIT},
    {BNB_ITERATION_LIMIT_NO_SOLUTION, BNB_ITERATION_LIMIT},
    {BNB_DEADLINE_NO_SOLUTION, BNB_DEADLINE},
};

/* The status, and a bound from every part of the tree that was not searched to its end. */
static void conclude(const bnb_solver *s, bnb_result *result) {
    const bnb_tree *tree = &s->tree;
    const bnb_real best = s->best.cost, unit = (bnb_real)s->problem.has.cost_unit;
    bnb_real bound = bnb_min(tree->pruned, tree->undecided);
    for (uint32_t i = 0; i < tree->count; i++) {
        bound = bnb_min(bound, tree->pending[i].bound);
    }
    result->has_solution = best < BNB_INFINITY;
    result->objective = (best + s->offset) * unit;
    if (s->effort.stop) {
        result->status =
            (bnb_status)STATUS_AT_LIMIT[s->effort.stop - BNB_LIMIT_NODES][result->has_solution];
    } else if (tree->undecided < tree->cutoff) {
        result->status = BNB_NUMERICAL;
    } else if (!result->has_solution) {
        result->status = BNB_INFEASIBLE;
    } else {
        result->status = bound < best - s->best.tie ? BNB_WITHIN_GAP : BNB_OPTIMAL;
    }
    bound = bnb_min(bound, best);
    bound += s->offset - BNB_ROUNDING * (bnb_abs(bound) + bnb_abs(s->offset)) - 4 * s->best.tie;
    const bool proven = result->status == BNB_OPTIMAL || result->status == BNB_INFEASIBLE;
    result->bound = proven ? result->objective : bound * unit;
}

void bnb_solve(bnb_solver *solver, const bnb_real *parameters, const bnb_settings *settings,
               bnb_real *outputs, bnb_result *result) {
    bnb_start_effort(solver, settings);
    if (start(solver, parameters)) {
        search(solver, settings);
        conclude(solver, result);
    } else {
        result->status = BNB_BAD_PARAMETER;
        result->has_solution = false;
        result->objective = BNB_INFINITY;
        result->bound = -BNB_INFINITY;
    }
    for (uint32_t i = 0; result->has_solution && i < solver->problem.header->outputs; i++) {
        outputs[i] = bnb_variable(solver, solver->problem.outputs[i]); /* 15 */
    }
    result->nodes = solver->effort.nodes;
    result->iterations = solver->effort.iterations;
    result->work = solver->effort.work < UINT32_MAX ? (uint32_t)solver->effort.work : UINT32_MAX;
}
