/* Solves with the faults that rounding can cause, made on purpose from within the clock. */
#include "bnb_internal.h"

#define ITERATIONS 200000u /* so that a cycle that is not broken ends all the same */

typedef struct {
    /* A row that joins the working set leaves again at once, as if its multiplier had come out
     * with the wrong sign: from this level of the tree on, if it is not negative, */
    int32_t cycle_from;
    int32_t
        cycle_if_first; /* and only with the first switch at this value, if that is not either */
    float error;        /* that every row is taken to have, if above 0 */
    float loosening;    /* of every limit, as repairs might have left them */
    /* What came of it. */
    uint32_t renewals; /* of the factors */
    uint32_t status, has_solution, nodes;
    float objective, bound;
} trial;

static struct {
    bnb_solver *solver;
    trial *trial;
    uint32_t count, lifetime;
    bool settled, loosened;
} last;

static uint32_t interfere(void *context) {
    bnb_solver *s = last.solver;
    trial *t = last.trial;
    bnb_basis *w = &s->basis;
    (void)context;
    if (last.lifetime == UINT32_MAX || s->effort.iterations == 0u) {
        last.lifetime = UINT32_MAX - 1u; /* the solve has not yet set its state up */
        return 0;
    }
    t->renewals += w->lifetime > last.lifetime;
    for (bnb_row *row = s->rows; !last.loosened && row != s->rows + s->problem.header->rows;
         row++) {
        row->error = bnb_max(row->error, t->error);
        row->limit[0] += t->loosening;
        row->limit[1] += t->loosening;
        s->safe = t->loosening > 0 ? -1 : s->safe;
    }
    const bool here = t->cycle_from >= 0 && s->tree.level >= (uint32_t)t->cycle_from &&
                      (t->cycle_if_first < 0 || s->tree.fixed[0] == t->cycle_if_first);
    const bool entering = last.settled || s->problem.header->switches == 0u;
    if (here && entering && w->count == last.count + 1u) {
        bnb_remove(s, w->count - 1u);
    }
    last.loosened = true;
    last.count = w->count;
    last.settled = w->settled;
    last.lifetime = w->lifetime;
    return 0;
}

void solve_with_faults(bnb_solver *s, const float *theta, float *outputs, trial *t) {
    const bnb_settings settings = {.iteration_limit = ITERATIONS, .clock = interfere};
    bnb_result result;
    last.solver = s;
    last.trial = t;
    last.lifetime = UINT32_MAX;
    last.settled = last.loosened = false;
    bnb_solve(s, theta, &settings, outputs, &result);
    t->status = result.status;
    t->has_solution = result.has_solution;
    t->nodes = result.nodes;
    t->objective = result.objective;
    t->bound = result.bound;
}

/* After the solve of a QP: spoils the factors, says that they are worn out, and solves again from
 * there. Returns how far that leaves u from the solution, as a fraction of its length. */
float error_after_drift(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    for (uint32_t i = 0; i < w->count; i++) {
        bnb_q_row(w, i)[i] += 0.1f;
    }
    w->lifetime = 0;
    bnb_unsettle(w, 0);
    s->tree.cutoff = BNB_INFINITY;
    s->effort.clock = NULL; /* its context ended with the solve */
    if (bnb_relax(s) != BNB_NODE_OPEN) {
        return BNB_INFINITY;
    }
    bnb_axpy(s->u, -1, s->best.u, w->stride);
    return bnb_sqrt(bnb_dot(s->u, s->u, w->stride) / bnb_dot(s->best.u, s->best.u, w->stride));
}
