/* Lays the solver's arrays out in the caller's workspace. */
#include "bnb_internal.h"

/* What an array's length follows from. */
enum {
    STRIDE,
    LINEAR,
    FLAT,
    MEMBERS,
    SQUARE,
    TRIANGLE,
    THETA,
    ROWS,
    NORMALS,
    SUMS,
    NODES,
    SWITCHES,
    SAVED,
    PASSED,
    LENGTHS
};

#define ALIGN ((uint32_t)sizeof(bnb_real))
#define ARRAY(member, length, each)                                                                \
    {offsetof(bnb_solver, member), length, (each) * sizeof *((bnb_solver *)0)->member}

/* A table takes half the flash of the code that it stands for. */
static const struct {
    uint16_t pointer;
    uint8_t length, item_bytes;
} ARRAYS[] = {
    ARRAY(basis.q, SQUARE, 1),
    ARRAY(u, STRIDE, 1),
    ARRAY(best.u, STRIDE, 1),
    ARRAY(linear.stated, LINEAR, 1),
    ARRAY(linear.slope, LINEAR, 1),
    ARRAY(linear.v, FLAT, 1),
    ARRAY(linear.centre, FLAT, 4),
    ARRAY(basis.l, TRIANGLE, 1),
    ARRAY(basis.z, MEMBERS, 1),
    ARRAY(basis.multipliers, MEMBERS, 1),
    ARRAY(basis.step, MEMBERS, 1),
    ARRAY(basis.rotations, MEMBERS, 1),
    ARRAY(basis.members, MEMBERS, 1),
    ARRAY(theta, THETA, 1),
    ARRAY(rows, ROWS, 1),
    ARRAY(shortlist, ROWS, 1),
    ARRAY(tree.probed, NORMALS, 2),
    ARRAY(tree.live, SUMS, 1),
    ARRAY(tree.pending, NODES, 1),
    ARRAY(tree.fixed, SWITCHES, 1),
    ARRAY(tree.trial, SWITCHES, 1),
    ARRAY(tree.forced, SWITCHES, 1),
    ARRAY(tree.conflicts, SWITCHES, 1),
    ARRAY(best.switches, SWITCHES, 1),
    ARRAY(tree.fixed_at, SWITCHES, 1),
    ARRAY(tree.saved_count, NODES, 1),
    ARRAY(tree.saved_rows, SAVED, 1),
    ARRAY(tree.saved_multipliers, SAVED, 1),
    ARRAY(tree.saved_kinks, PASSED, 1),
};

/* Without a workspace, it only counts the bytes. */
BNB_RARE static uint32_t lay_out(bnb_solver *s, uint8_t *workspace) {
    const bnb_problem *p = &s->problem;
    const bnb_header *h = p->header;
    const uint32_t n = bnb_enumerates(s) ? 0u : h->dimension;
    const uint32_t stride = (h->dimension + BNB_BLOCK - 1u) / BNB_BLOCK * BNB_BLOCK;
    const uint32_t lengths[LENGTHS] = {
        [STRIDE] = stride,
        [LINEAR] = h->linear,
        [FLAT] = bnb_has_flats(s) ? stride : 0u,
        [MEMBERS] = n + 1u,
        [SQUARE] = (n + 1u) * stride,
        [TRIANGLE] = (n + 1u) * n / 2u,
        [THETA] = h->parameters + n,
        [ROWS] = h->rows,
        [NORMALS] = h->normals,
        [SUMS] = h->sums,
        [NODES] = h->switches + 2u,
        [SWITCHES] = h->switches,
        [SAVED] = h->switches * n,
        [PASSED] = (uint32_t)h->switches * p->has.kinks,
    };
    uint32_t used = 0;
    for (size_t i = 0; i < sizeof ARRAYS / sizeof *ARRAYS; i++) {
        if (workspace) {
            bnb_point(s, ARRAYS[i].pointer, workspace + used);
        }
        used += (lengths[ARRAYS[i].length] * ARRAYS[i].item_bytes + ALIGN - 1u) & ~(ALIGN - 1u);
    }
    s->basis.stride = stride;
    return used;
}

BNB_RARE uint32_t bnb_workspace_bytes(bnb_solver *solver) {
    return lay_out(solver, NULL);
}

BNB_RARE bnb_error bnb_attach(bnb_solver *solver, void *workspace, size_t workspace_bytes) {
    if ((BNB_WITH_VALIDATION && (!workspace || (uintptr_t)workspace % sizeof(bnb_real) != 0u)) ||
        workspace_bytes < lay_out(solver, NULL)) {
        return BNB_ERROR_MEMORY;
    }
    lay_out(solver, (uint8_t *)workspace);
    if (!bnb_has_flats(solver)) {
        solver->linear.v = solver->linear.slope;
    }
    for (uint32_t i = 0; i < solver->problem.header->rows; i++) {
        solver->rows[i].start = solver->problem.rows[i].start + solver->problem.header->parameters;
        solver->rows[i].length = (uint16_t)solver->problem.rows[i].length;
    }
    if (BNB_WITH_VALIDATION && !bnb_enumerates(solver)) {
        /* A wrong image can make probing read one before it is set. */
        memset(solver->tree.probed, 0, 2u * solver->problem.header->normals * sizeof(bnb_real));
    }
    if (BNB_WITH_RESERVE) {
        solver->effort.reserve = bnb_longest_stretch(&solver->problem);
    }
    return BNB_OK;
}

BNB_RARE bnb_error bnb_inspect(const void *image, size_t image_bytes, bnb_shape *shape) {
    bnb_solver s;
    const bnb_error error = bnb_open(&s.problem, image, image_bytes);
    if (error == BNB_OK) {
        shape->parameters = s.problem.header->parameters;
        shape->outputs = s.problem.header->outputs;
        shape->variables = s.problem.header->variables;
        shape->workspace_bytes = lay_out(&s, NULL);
    }
    return error;
}

BNB_RARE bnb_error bnb_create(bnb_solver *solver, const void *image, size_t image_bytes,
                              void *workspace, size_t workspace_bytes) {
    const bnb_error error = bnb_open(&solver->problem, image, image_bytes);
    return error == BNB_OK ? bnb_attach(solver, workspace, workspace_bytes) : error;
}
