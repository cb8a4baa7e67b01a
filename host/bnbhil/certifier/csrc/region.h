/* Convex regions of the box of parameters, whose coordinates run from -1 to 1. Every operation
 * errs outwards, so a region may hold more points than it should, but never fewer. */
#ifndef REGION_H
#define REGION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Cuts move outwards by this, far more than the rounding of float64 and far less than float32's. */
#define MARGIN 1e-12

enum { MOST_AXES = 6, MOST_FACETS = 64, MOST_VERTICES = 2048 };

typedef struct {
    double offset, slope[MOST_AXES]; /* as a cut, it keeps offset + slope . x >= 0 */
} plane;

typedef struct {
    double low, high;
} range;

/* A simple polytope: each vertex lies on as many facets as there are axes. */
typedef struct {
    unsigned count;
    double *x[MOST_AXES];
    uint64_t *facets_at; /* of each vertex, as a mask */
    uint64_t used;
    const plane *facet[MOST_FACETS];
    double centre[MOST_AXES];                    /* the mean of the vertices */
    double middle[MOST_AXES], radius[MOST_AXES]; /* the box around them */
} shape;

typedef struct region {
    struct region *parent;
    const shape *shape; /* NULL until it is needed */
    plane cut;
    bool cuts;
    bool curved;    /* the cut stands in for a curved surface */
    double reach;   /* the most that it goes beyond the cut, if that is known */
    uint32_t depth; /* parents */
    /* Outcomes on the way here that no point was sure of, for rounding and for curvature. */
    uint32_t doubts, guesses;
    struct region *fork; /* shared by the two outcomes of one test; its parent is their union */
} region;

/* Regions live in a stack of memory. Once it is full, `exhausted` stays set. */
typedef struct {
    unsigned axes;
    uint8_t *memory;
    size_t used, size;
    bool exhausted;
    uint64_t effort;
} geometry;

static inline double lesser(double a, double b) {
    return b < a ? b : a;
}

static inline double greater(double a, double b) {
    return b > a ? b : a;
}

region *region_box(geometry *g, const double *low, const double *high);
/* With no cut, the same points under a new name. */
region *region_cut(geometry *g, region *parent, const plane *cut, bool curved);
const shape *region_shape(geometry *g, region *r);
/* The shape of the nearest ancestor that has one. */
const shape *region_outline(const region *r);
/* Whether the point passes the cuts that lead from an ancestor to r. */
bool region_holds(const geometry *g, const region *r, const region *ancestor, const double *x);
bool region_is_curved(const region *r, const region *ancestor);
/* One region around all of these. If `snug`, NULL when it would hold much else. */
region *region_union(geometry *g, region **members, unsigned count, bool snug);

void shape_values(const geometry *g, const shape *s, const plane *p, double *values);
range shape_range(const geometry *g, const shape *s, const plane *p);
bool shape_holds(const geometry *g, const shape *s, const double *x);
double shape_width(const geometry *g, const shape *s);
/* As a fraction of the whole box. */
double shape_volume(const geometry *g, const shape *s);

#endif
