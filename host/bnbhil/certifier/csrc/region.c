#include "region.h"

#include <math.h>
#include <string.h>

#define NEGLIGIBLE 1e-9
/* Room for the work in hand after `exhausted` is set. */
#define RESERVE (32u << 20)

static void *take(geometry *g, size_t bytes) {
    void *start = g->memory + g->used;
    g->used += (bytes + 15u) & ~(size_t)15u;
    g->exhausted |= g->used + RESERVE > g->size;
    return start;
}

static double value_at(const geometry *g, const plane *p, const double *x) {
    double value = p->offset;
    for (unsigned j = 0; j < g->axes; j++) {
        value += p->slope[j] * x[j];
    }
    return value;
}

void shape_values(const geometry *g, const shape *s, const plane *p, double *restrict values) {
    const unsigned count = s->count;
    for (unsigned i = 0; i < count; i++) {
        values[i] = p->offset;
    }
    for (unsigned j = 0; j < g->axes; j++) {
        const double slope = p->slope[j], *restrict x = s->x[j];
        for (unsigned i = 0; i < count; i++) {
            values[i] += slope * x[i];
        }
    }
}

range shape_range(const geometry *g, const shape *s, const plane *p) {
    double values[MOST_VERTICES];
    range r = {HUGE_VAL, -HUGE_VAL};
    shape_values(g, s, p, values);
    for (unsigned i = 0; i < s->count; i++) {
        r.low = lesser(r.low, values[i]);
        r.high = greater(r.high, values[i]);
    }
    return r;
}

static shape *new_shape(geometry *g, unsigned count) {
    shape *s = take(g, sizeof *s);
    s->count = count;
    for (unsigned j = 0; j < g->axes; j++) {
        s->x[j] = take(g, count * sizeof(double));
    }
    s->facets_at = take(g, count * sizeof(uint64_t));
    return s;
}

static const shape *measured(const geometry *g, shape *s) {
    s->used = 0;
    for (unsigned i = 0; i < s->count; i++) {
        s->used |= s->facets_at[i];
    }
    for (unsigned j = 0; j < g->axes && s->count; j++) {
        double low = s->x[j][0], high = low, sum = 0;
        for (unsigned i = 0; i < s->count; i++) {
            low = lesser(low, s->x[j][i]);
            high = greater(high, s->x[j][i]);
            sum += s->x[j][i];
        }
        s->centre[j] = sum / s->count;
        s->middle[j] = (low + high) / 2;
        s->radius[j] = (high - low) / 2;
    }
    return s;
}

region *region_box(geometry *g, const double *low, const double *high) {
    shape *s = new_shape(g, 1u << g->axes);
    for (unsigned side = 0; side < 2 * g->axes; side++) {
        plane *p = take(g, sizeof *p);
        *p = (plane){.offset = MARGIN + (side & 1 ? high[side / 2] : -low[side / 2])};
        p->slope[side / 2] = side & 1 ? -1 : 1;
        s->facet[side] = p;
    }
    for (unsigned i = 0; i < s->count; i++) {
        s->facets_at[i] = 0;
        for (unsigned j = 0; j < g->axes; j++) {
            const unsigned upper = i >> j & 1;
            s->x[j][i] = upper ? high[j] + MARGIN : low[j] - MARGIN;
            s->facets_at[i] |= UINT64_C(1) << (2 * j + upper);
        }
    }
    region *r = take(g, sizeof *r);
    *r = (region){.shape = measured(g, s), .reach = HUGE_VAL};
    return r;
}

region *region_cut(geometry *g, region *parent, const plane *cut, bool curved) {
    region *r = take(g, sizeof *r);
    *r = (region){.parent = parent,
                  .curved = curved,
                  .reach = HUGE_VAL,
                  .depth = parent->depth + 1,
                  .doubts = parent->doubts,
                  .guesses = parent->guesses};
    double length = 0;
    for (unsigned j = 0; cut && j < g->axes; j++) {
        length += cut->slope[j] * cut->slope[j];
    }
    r->cuts = length > 1e-200;
    if (r->cuts) {
        const double scale = 1 / sqrt(length);
        r->cut.offset = cut->offset * scale + MARGIN;
        for (unsigned j = 0; j < g->axes; j++) {
            r->cut.slope[j] = cut->slope[j] * scale;
        }
    }
    return r;
}

/* Moves the cut outwards until no vertex is so near that rounding could choose its side. */
static void step_clear(const shape *s, plane *cut, double *values) {
    for (unsigned i = 0; i < s->count;) {
        if (fabs(values[i++]) < MARGIN / 8) {
            cut->offset += MARGIN / 3;
            for (i = s->count; i > 0; i--) {
                values[i - 1] += MARGIN / 3;
            }
        }
    }
}

/* A cut that would need too many facets or vertices is left out. */
static const shape *cut_shape(geometry *g, const shape *s, plane *cut) {
    double values[MOST_VERTICES];
    uint16_t from[MOST_VERTICES], to[MOST_VERTICES], outside[MOST_VERTICES];
    shape_values(g, s, cut, values);
    step_clear(s, cut, values);
    unsigned kept = 0, dropped = 0;
    for (unsigned i = 0; i < s->count; i++) {
        from[kept] = outside[dropped] = (uint16_t)i;
        kept += values[i] > 0;
        dropped += !(values[i] > 0);
    }
    if (!dropped || !~s->used || g->exhausted) {
        return s;
    }
    /* The ends of an edge differ in one facet each. */
    unsigned count = kept;
    for (unsigned o = 0; o < dropped; o++) {
        const uint64_t facets = s->facets_at[outside[o]];
        for (unsigned k = 0; k < kept; k++) {
            const uint64_t own = facets & ~s->facets_at[from[k]];
            if (!(own & (own - 1))) {
                if (count == MOST_VERTICES) {
                    return s;
                }
                from[count] = from[k];
                to[count++] = outside[o];
            }
        }
    }
    g->effort += 200 + 8 * count + kept * dropped / 4;
    shape *out = new_shape(g, count);
    const unsigned slot = (unsigned)__builtin_ctzll(~s->used);
    memcpy(out->facet, s->facet, sizeof s->facet);
    out->facet[slot] = cut;
    for (unsigned i = 0; i < count; i++) {
        const unsigned a = from[i], b = i < kept ? a : to[i];
        const double along = i < kept ? 0 : values[a] / (values[a] - values[b]);
        for (unsigned j = 0; j < g->axes; j++) {
            out->x[j][i] = s->x[j][a] + along * (s->x[j][b] - s->x[j][a]);
        }
        out->facets_at[i] = (s->facets_at[a] & s->facets_at[b]) | (uint64_t)(i >= kept) << slot;
    }
    return measured(g, out);
}

const shape *region_shape(geometry *g, region *r) {
    if (!r->shape) {
        const shape *whole = region_shape(g, r->parent);
        r->shape = r->cuts ? cut_shape(g, whole, &r->cut) : whole;
    }
    return r->shape;
}

const shape *region_outline(const region *r) {
    while (!r->shape) {
        r = r->parent;
    }
    return r->shape;
}

bool region_holds(const geometry *g, const region *r, const region *ancestor, const double *x) {
    for (; r != ancestor; r = r->parent) {
        if (r->cuts && value_at(g, &r->cut, x) < 0) {
            return false;
        }
    }
    return true;
}

bool region_is_curved(const region *r, const region *ancestor) {
    for (; r != ancestor; r = r->parent) {
        if (r->curved) {
            return true;
        }
    }
    return false;
}

static region *common_ancestor(region *a, region *b) {
    while (a != b) {
        if (a->depth > b->depth) {
            a = a->parent;
        } else {
            b = b->parent;
        }
    }
    return a;
}

static bool any_holds(const geometry *g, region **members, unsigned count, const region *ancestor,
                      const double *x) {
    for (unsigned m = 0; m < count; m++) {
        if (region_holds(g, members[m], ancestor, x)) {
            return true;
        }
    }
    return false;
}

/* Looks near the corners and between the members. A gap that it misses costs only precision. */
static bool fills(const geometry *g, const shape *s, region **members, unsigned count,
                  const region *ancestor, double inset) {
    double x[MOST_AXES];
    for (unsigned i = 0; i <= s->count + count; i++) {
        for (unsigned j = 0; j < g->axes; j++) {
            if (i < s->count) {
                x[j] = s->x[j][i] + inset * (s->centre[j] - s->x[j][i]);
            } else if (i == s->count) {
                x[j] = s->centre[j];
            } else {
                const unsigned m = i - s->count - 1;
                x[j] = members[m]->shape->centre[j] + members[(m + 1) % count]->shape->centre[j];
                x[j] /= 2;
            }
        }
        if (!any_holds(g, members, count, ancestor, x)) {
            return false;
        }
    }
    return true;
}

/* Takes each member's cuts, moved out until they spare all members. */
region *region_union(geometry *g, region **members, unsigned count, bool snug) {
    region *ancestor = members[0];
    uint32_t doubts = UINT32_MAX, guesses = UINT32_MAX;
    for (unsigned m = 0; m < count; m++) {
        region_shape(g, members[m]);
        ancestor = common_ancestor(ancestor, members[m]);
        doubts = members[m]->doubts < doubts ? members[m]->doubts : doubts;
        guesses = members[m]->guesses < guesses ? members[m]->guesses : guesses;
    }
    region *around = region_cut(g, ancestor, NULL, false);
    bool curved = false;
    for (unsigned m = 0; m < count; m++) {
        for (const region *r = members[m]; r != ancestor; r = r->parent) {
            curved |= r->curved;
            if (!r->cuts || r->shape == r->parent->shape) {
                continue;
            }
            const double depth = -shape_range(g, region_shape(g, around), &r->cut).low;
            double moved = 0;
            for (unsigned other = 0; other < count && 2 * moved + NEGLIGIBLE < depth; other++) {
                moved = greater(moved, -shape_range(g, members[other]->shape, &r->cut).low);
                g->effort += members[other]->shape->count;
            }
            if (2 * moved + NEGLIGIBLE < depth) {
                plane cut = r->cut;
                cut.offset += moved;
                around = region_cut(g, around, &cut, r->curved);
            }
        }
    }
    const shape *s = region_shape(g, around);
    if (s != ancestor->shape) {
        around->doubts = doubts;
        around->guesses = guesses;
    }
    return !snug || fills(g, s, members, count, ancestor, curved ? 0.1 : 0.002) ? around : NULL;
}

bool shape_holds(const geometry *g, const shape *s, const double *x) {
    for (unsigned j = 0; j < g->axes; j++) {
        if (fabs(x[j] - s->middle[j]) > s->radius[j] + NEGLIGIBLE) {
            return false;
        }
    }
    for (uint64_t left = s->used; left; left &= left - 1) {
        if (value_at(g, s->facet[__builtin_ctzll(left)], x) < 0) {
            return false;
        }
    }
    return s->count > 0;
}

double shape_width(const geometry *g, const shape *s) {
    double width = 2;
    for (uint64_t left = s->used; left; left &= left - 1) {
        const range depth = shape_range(g, s, s->facet[__builtin_ctzll(left)]);
        width = lesser(width, greater(0, depth.high));
    }
    return width;
}

/* The sum of the pyramids from a face's first vertex to its other facets. `directions` is an
 * orthonormal basis of the edges from the outermost apex to the apexes so far. */
static double face_volume(const geometry *g, const shape *s, const uint16_t *face, unsigned count,
                          unsigned level, double directions[][MOST_AXES]) {
    double height = 1;
    if (level > 0) {
        double *edge = directions[level - 1], length = 0;
        for (unsigned j = 0; j < g->axes; j++) {
            edge[j] = s->x[j][face[0]] - s->x[j][0];
        }
        for (unsigned k = 0; k + 1 < level; k++) {
            double along = 0;
            for (unsigned j = 0; j < g->axes; j++) {
                along += edge[j] * directions[k][j];
            }
            for (unsigned j = 0; j < g->axes; j++) {
                edge[j] -= along * directions[k][j];
            }
        }
        for (unsigned j = 0; j < g->axes; j++) {
            length += edge[j] * edge[j];
        }
        length = sqrt(length);
        for (unsigned j = 0; j < g->axes && length > 0; j++) {
            edge[j] /= length;
        }
        height = length / (2 * level);
    }
    if (level == g->axes) {
        return height;
    }
    uint64_t facets = 0;
    for (unsigned i = 1; i < count; i++) {
        facets |= s->facets_at[face[i]];
    }
    double sum = 0;
    for (facets &= ~s->facets_at[face[0]]; facets; facets &= facets - 1) {
        uint16_t part[MOST_VERTICES];
        unsigned size = 0;
        for (unsigned i = 1; i < count; i++) {
            part[size] = face[i];
            size += (s->facets_at[face[i]] & facets & -facets) != 0;
        }
        sum += face_volume(g, s, part, size, level + 1, directions);
    }
    return height * sum;
}

double shape_volume(const geometry *g, const shape *s) {
    uint16_t all[MOST_VERTICES];
    double directions[MOST_AXES][MOST_AXES];
    for (unsigned i = 0; i < s->count; i++) {
        all[i] = (uint16_t)i;
    }
    return s->count ? face_volume(g, s, all, s->count, 0, directions) : 0;
}
