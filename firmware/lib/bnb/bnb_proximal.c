/* Relaxations whose cost is flat in some coordinates. Algorithm 2 solves the cost plus a proximal
 * term, e (u - centre)^2 / 2 in each of those, and the centre moves until that term is zero. The
 * result is the optimum of the cost alone, and M and its factors never change. */
#include "bnb_internal.h"

#if BNB_WITH_FLATS

/* A direction with less curvature than this, beside the proximal term's, has none. */
#define STRAIGHT (16 * BNB_ROUNDING)
/* With u this many times the slope of the cost, the slope is lost in its rounding. */
#define ADRIFT ((bnb_real)1e-4 / BNB_ROUNDING)
/* So many rounds double the tolerance, or the centre could go back and forth just above it. */
#define DOUBLING_ROUNDS 16u

/* to = e (a - b) in the flat coordinates, and zero in the others. Returns its squared length. */
static bnb_real flat_part(bnb_solver *s, bnb_real *to, const bnb_real *a, const bnb_real *b) {
    const bnb_flat *flat = s->problem.flats;
    bnb_zero(to, s->basis.stride);
    for (const bnb_flat *end = flat + s->problem.has.flats; flat != end; flat++) {
        const uint32_t j = flat->coordinate;
        to[j] = flat->missing * (a[j] - (b ? b[j] : 0));
    }
    bnb_count(s, 60u + 8u * s->basis.stride + 20u * s->problem.has.flats);
    return bnb_dot(to, to, s->basis.stride);
}

/* Conjugate gradients on the working rows' surface, from the steepest descent `residual`. Leaves
 * in `way` the way to the lowest point, or a long way down if the cost does not curve. */
static void descend(bnb_solver *s, bnb_real *residual, bnb_real *way, bnb_real tolerance) {
    const uint32_t stride = s->basis.stride;
    bnb_real *direction = way + stride, *missing = bnb_q_row(&s->basis, s->basis.width);
    bnb_zero(way, 2u * stride);
    bnb_real before = 1;
    for (uint32_t k = s->basis.count; k < s->problem.header->dimension && bnb_in_time(s); k++) {
        if (!(bnb_sweep(s, residual, stride, s->basis.count, s->basis.step) >
              tolerance * tolerance)) {
            break;
        }
        const bnb_real squared = bnb_sweep(s, residual, stride, s->basis.count, s->basis.step);
        for (uint32_t j = 0; j < stride; j++) {
            direction[j] = residual[j] + squared / before * direction[j];
        }
        before = squared;
        const bnb_real length = bnb_dot(direction, direction, stride);
        if (!(squared > tolerance * bnb_sqrt(length))) {
            break; /* the slope that way is rounding */
        }
        flat_part(s, missing, direction, NULL);
        const bnb_real curvature = length - bnb_dot(direction, missing, stride);
        const bnb_real step = squared / bnb_max(curvature, STRAIGHT * length);
        bnb_axpy(way, step, direction, stride);
        bnb_count(s, 200u + 45u * stride);
        if (!(curvature > STRAIGHT * length)) {
            break;
        }
        bnb_axpy(residual, -step, direction, stride);
        bnb_axpy(residual, step, missing, stride);
    }
}

/* Moves the centre along the way, by `most` times it, or up to the first row that it would pass by
 * more than rounding. True if that row has joined the working set. */
static bool run_downhill(bnb_solver *s, const bnb_real *way, bnb_real most) {
    uint32_t side = BNB_NONE;
    bnb_real exact = 0;
    for (uint32_t i = 0; i < s->problem.header->normals; i++) {
        bnb_row *row = &s->rows[i];
        if (!(row->flags & (BNB_WORKING | BNB_REDUNDANT))) {
            const bnb_real slope = bnb_row_dot(s, row, way), speed = bnb_abs(slope);
            const uint32_t ahead = 2u * i + (slope > 0);
            const bnb_real room =
                bnb_max(row->limit[ahead & 1u] - bnb_signed(ahead, bnb_value(s, row)), 0);
            const bnb_real beyond = room + row->error + 2 * BNB_ROUNDING * s->norm;
            if (beyond < most * speed) {
                most = beyond / speed;
                exact = room / speed;
                side = ahead;
            }
            bnb_count(s, 90u + 6u * row->length);
        }
    }
    const bool joins = side != BNB_NONE && bnb_in_time(s) && bnb_project(s, side);
    if (joins) {
        bnb_append(s, side, 0);
        most = exact;
    }
    bnb_axpy(s->linear.centre, most, way, s->basis.stride);
    return joins;
}

/* Moves the centre to u, and on downhill along each row that it meets. Stopping there would let two
 * rows with no multiplier block it in turns. False if u is the optimum. */
static bool move_centre(bnb_solver *s, uint32_t round) {
    const uint32_t stride = s->basis.stride;
    bnb_real *centre = s->linear.centre, *residual = centre + stride, *way = residual + stride;
    const bnb_real rounding = (s->linear.length + s->norm) * (BNB_ROUNDING / DOUBLING_ROUNDS);
    const bnb_real tolerance =
        s->tolerance_factor * (bnb_real)(DOUBLING_ROUNDS - 1u + round) * rounding + BNB_TINY;
    if (!(flat_part(s, residual, s->u, centre) > tolerance * tolerance)) {
        return false;
    }
    bnb_copy(centre, s->u, stride);
    for (;;) {
        descend(s, residual, way, tolerance / 2);
        const bnb_real length = bnb_sqrt(bnb_dot(way, way, stride));
        const bool blocked =
            length > 0 && bnb_in_time(s) &&
            run_downhill(s, way, bnb_min(1, (s->linear.length + s->norm) / length));
        bnb_update_linear(s);
        if (!blocked) {
            return true;
        }
        for (uint32_t j = 0; j < stride; j++) {
            s->u[j] = centre[j];
            residual[j] = -(s->linear.v[j] + centre[j]);
        }
        s->point++;
        bnb_count(s, 16u * stride);
    }
}

/* At the optimum the cost is itself the bound. */
static bnb_outcome conclude(bnb_solver *s) {
    const bnb_real *stated = s->linear.stated;
    const bnb_real squared = flat_part(s, s->linear.centre + s->basis.stride, s->u, NULL);
    if (!(squared < ADRIFT * ADRIFT * (1 + bnb_dot(stated, stated, s->basis.stride)))) {
        return BNB_NODE_UNDECIDED;
    }
    s->tree.bound = bnb_max(s->tree.bound, s->cost);
    return s->cost >= s->tree.cutoff ? BNB_NODE_DOMINATED : BNB_NODE_OPEN;
}

bnb_outcome bnb_relax_flat(bnb_solver *s) {
    const uint32_t patience = 2u * s->problem.header->normals + 32u;
    for (uint32_t round = 1; round < 3u * patience; round++) {
        const bnb_outcome outcome = bnb_relax(s);
        if (outcome != BNB_NODE_OPEN || !bnb_in_time(s)) {
            return outcome;
        }
        if (!move_centre(s, round)) {
            return conclude(s);
        }
        if (round % patience == 0u) {
            s->tolerance_factor *= 4;
            s->basis.lifetime = 0;
        }
    }
    return BNB_NODE_UNDECIDED;
}

#endif
