/* Adds regions and unproven parts to a cell's result, and looks for its probes in them. */
#include "explorer.h"

double random_fraction(explorer *e) {
    return (double)(mix(++e->random) >> 11) * 0x1p-53;
}

static void offer(certify_spot *spots, const double *x, double key) {
    certify_spot *least = spots;
    for (unsigned k = 1; k < CERTIFY_SPOTS; k++) {
        least = spots[k].key < least->key ? &spots[k] : least;
    }
    if (key > least->key) {
        memcpy(least->x, x, sizeof least->x);
        least->key = key;
    }
}

static uint64_t larger(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static uint32_t result_at(const explorer *e, const path *t, uint32_t address) {
    return (uint32_t)path_read(&e->program, t, address);
}

/* The paths in the list have all ended, somewhere in this region. */
void tally_region(explorer *e, region *where, const path *ended) {
    const certify_firmware *f = &e->program.firmware;
    const shape *s = region_shape(&e->geometry, where);
    certify_result *r = e->result;
    if (!s->count) {
        return;
    }
    uint64_t cycles = 0, nodes = 0, iterations = 0;
    for (const path *t = ended; t; t = t->next) {
        cycles = larger(cycles, t->cycles);
        nodes = larger(nodes, result_at(e, t, f->nodes));
        iterations = larger(iterations, result_at(e, t, f->iterations));
    }
    for (unsigned j = 0; cycles > r->cycles && j < e->geometry.axes; j++) {
        r->slowest_low[j] = s->middle[j] - s->radius[j];
        r->slowest_high[j] = s->middle[j] + s->radius[j];
        r->slowest_centre[j] = s->centre[j];
    }
    r->regions++;
    r->cycles = larger(r->cycles, cycles);
    r->nodes = larger(r->nodes, nodes);
    r->iterations = larger(r->iterations, iterations);

    double corner[MOST_AXES] = {0};
    const unsigned vertex = (unsigned)(random_fraction(e) * s->count);
    for (unsigned j = 0; j < e->geometry.axes; j++) {
        corner[j] = s->x[j][vertex];
    }
    offer(r->corners, corner, random_fraction(e));
    for (certify_probe *p = e->cell->probes; p != e->cell->probes + e->cell->probe_count; p++) {
        if (shape_holds(&e->geometry, s, p->x)) {
            p->cycles = larger(p->cycles, cycles);
            for (const path *t = ended; t; t = t->next) {
                p->matched |= p->nodes == result_at(e, t, f->nodes) &&
                              p->iterations == result_at(e, t, f->iterations);
            }
        }
    }
}

static double without_proof(explorer *e, const shape *s) {
    for (certify_probe *p = e->cell->probes; p != e->cell->probes + e->cell->probe_count; p++) {
        p->undecided |= shape_holds(&e->geometry, s, p->x);
    }
    e->geometry.effort += 40 * s->count;
    return shape_volume(&e->geometry, s);
}

void tally_unexplored(explorer *e, const path *t) {
    e->result->unexplored++;
    e->result->unexplored_volume += without_proof(e, t->region->shape);
}

void tally_undecided(explorer *e, const path *t) {
    const shape *s = region_shape(&e->geometry, t->region);
    certify_result *r = e->result;
    if (!s->count) {
        return;
    }
    for (unsigned j = 0; j < e->geometry.axes; j++) {
        const double low = s->middle[j] - s->radius[j], high = s->middle[j] + s->radius[j];
        r->undecided_low[j] = r->undecided ? lesser(r->undecided_low[j], low) : low;
        r->undecided_high[j] = r->undecided ? greater(r->undecided_high[j], high) : high;
    }
    r->undecided++;
    r->undecided_volume += without_proof(e, s);
    offer(r->doubtful, s->centre, (double)t->cycles + 1);
}
