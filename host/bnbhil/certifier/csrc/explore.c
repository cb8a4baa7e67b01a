/* Follows every path of the solver through one cell of the box, depth first.
 *
 * It goes in stretches, from one call of the solver's clock to the next. The paths that are apart
 * at the end of one are put aside, and taken up one at a time. */
#include <stdlib.h>

#include "explorer.h"

#define REGION_BYTES ((size_t)256 << 20)
#define SCRATCH_BYTES ((size_t)64 << 20)
/* For the call, and the firmware's readings of the cycle counter around it. */
#define CALL_CYCLES 100

/* A region is too small to halve if its box is within this of its middle. */
#define SMALL (1.0 / 256)
#define PATIENT_SMALL 1e-6 /* where the alternative is to give up */
/* A region is halved if its points lie in more than this many of its parts, on average. Overlaps
 * multiply along a path, so a long solve can afford less. */
#define MOST_OVERLAP 2.5
#define MOST_LATE_OVERLAP 1.2
#define LATE_CYCLES 60000
#define OVERLAP_POINTS 16
/* So is one whose path has taken this many outcomes that only curvature made possible. */
#define MOST_GUESSES 3

static path *new_path(explorer *e) {
    path *t = e->spare;
    e->spare = t ? t->next : NULL;
    /* Only the pages of the blocks in use are ever touched. */
    t = t ? t : malloc(sizeof *t + sizeof(word) * BLOCK_WORDS * SRAM_BLOCKS);
    if (!t) {
        e->result->ending = CERTIFY_STOPPED;
        longjmp(e->abandon, CELL_OVER);
    }
    return t;
}

path *path_copy(explorer *e, const path *t) {
    if (e->born_count == MOST_PATHS) {
        longjmp(e->abandon, HALVE);
    }
    e->geometry.effort += 20 + t->blocks / 2;
    path *twin = e->born[e->born_count] = new_path(e);
    e->born_count++;
    return memcpy(twin, t, sizeof *t + sizeof(word) * BLOCK_WORDS * t->blocks);
}

static void disown(explorer *e, const path *t) {
    for (unsigned k = e->born_count; k-- > 0;) {
        if (e->born[k] == t) {
            e->born[k] = e->born[--e->born_count];
            return;
        }
    }
}

void path_release(explorer *e, path *t) {
    disown(e, t);
    push(&e->spare, t);
}

static unsigned longest_axis(const explorer *e, const shape *s) {
    unsigned axis = 0;
    for (unsigned j = 1; j < e->geometry.axes; j++) {
        axis = s->radius[j] > s->radius[axis] ? j : axis;
    }
    return axis;
}

static bool can_halve(const explorer *e, const shape *s, bool patient) {
    return e->geometry.axes > 0 && !e->geometry.exhausted &&
           s->radius[longest_axis(e, s)] > (patient ? PATIENT_SMALL : SMALL) &&
           (patient || shape_width(&e->geometry, s) >= THIN);
}

/* The planes that stand in for a curved test overlap less in a smaller region. */
static bool overlaps_much(explorer *e, const path *start) {
    const region *whole = start->region;
    const shape *s = whole->shape;
    bool curved = false;
    for (const path *t = e->parked; t; t = t->next) {
        curved |= region_is_curved(t->region, whole);
    }
    unsigned hits = 0;
    for (unsigned k = 0; curved && k < OVERLAP_POINTS; k++) {
        double x[MOST_AXES] = {0};
        for (unsigned draw = 0; draw < 3; draw++) {
            const unsigned vertex = (unsigned)(random_fraction(e) * s->count);
            for (unsigned j = 0; j < e->geometry.axes; j++) {
                x[j] += 0.3 * s->x[j][vertex] + s->centre[j] / 30;
            }
        }
        for (const path *t = e->parked; t; t = t->next) {
            hits += region_holds(&e->geometry, t->region, whole, x);
        }
    }
    return hits > (start->cycles > LATE_CYCLES ? MOST_LATE_OVERLAP : MOST_OVERLAP) * OVERLAP_POINTS;
}

/* For a path whose region is not empty. `before` is what that was at the start of the stretch. */
static void put_aside(explorer *e, path *t, const shape *before) {
    const shape *s = t->region->shape;
    if (s != before && e->cell->least_volume > 0 &&
        shape_volume(&e->geometry, s) < e->cell->least_volume) {
        tally_unexplored(e, t);
        return;
    }
    disown(e, t);
    push(&e->waiting, t);
}

/* The stacks may be cut back to here when one of the paths above `older` is taken up. */
static void mark(explorer *e, const path *older) {
    for (path *t = e->waiting; t != older; t = t->next) {
        t->regions_used = e->geometry.used;
        t->numbers_used = e->numbers.count;
    }
}

static void conclude(explorer *e, region *whole) {
    if (e->ended && !e->parked && !e->stuck) {
        tally_region(e, whole, e->ended);
    } else if (e->ended) {
        region *regions[MOST_PATHS];
        unsigned count = 0;
        for (path *t = e->ended; t; t = t->next) {
            regions[count++] = t->region;
        }
        tally_region(e, count > 1 ? region_union(&e->geometry, regions, count, false) : regions[0],
                     e->ended);
    }
    for (const path *t = e->stuck; t; t = t->next) {
        tally_undecided(e, t);
    }
    /* What a doubt costs is the paths that it adds. */
    uint32_t most = whole->doubts + (e->stuck && e->cell->patience ? 2 : 0);
    for (const path *t = e->parked; t && t->next && most < whole->doubts + 2; t = t->next) {
        most++;
    }
    while (e->parked) {
        path *t = pop(&e->parked);
        t->region->doubts = t->region->doubts < most ? t->region->doubts : most;
        const bool strays = t->region->doubts && (double)t->cycles > e->cell->plausible_cycles;
        if (strays || (t->region != whole && region_shape(&e->geometry, t->region)->count &&
                       path_is_hopeless(e, t))) {
            tally_undecided(e, t);
        } else if (t->region->shape->count) {
            put_aside(e, t, whole->shape);
        }
    }
}

static void halve(explorer *e, const path *t) {
    const shape *s = t->region->shape;
    if (!can_halve(e, s, e->cell->patience)) {
        tally_undecided(e, t);
        return;
    }
    const unsigned axis = longest_axis(e, s);
    for (int sign = -1; sign <= 1; sign += 2) {
        plane cut = {.offset = -sign * s->middle[axis]};
        cut.slope[axis] = sign;
        path *half = path_copy(e, t);
        half->region = region_cut(&e->geometry, t->region, &cut, false);
        half->region->guesses = 0;
        if (region_shape(&e->geometry, half->region)->count) {
            put_aside(e, half, s);
        }
    }
}

static void release_born(explorer *e) {
    while (e->born_count) {
        push(&e->spare, e->born[--e->born_count]);
    }
    e->parked = e->ended = e->stuck = NULL;
    e->numbers.failed = false;
}

/* Nothing is counted until the stretch is complete, so it can be abandoned at any point. */
static ending try_stretch(explorer *e, const path *start) {
    switch (setjmp(e->abandon)) {
    case COMPLETED:
        break;
    case AGAIN:
        return AGAIN;
    case HALVE:
        release_born(e);
        halve(e, start);
        return COMPLETED;
    case CELL_AGAIN:
        return CELL_AGAIN;
    default:
        return CELL_OVER;
    }
    if (start->region->guesses > MOST_GUESSES) {
        longjmp(e->abandon, HALVE);
    }
    e->stretch++;
    e->doubts = start->region->doubts;
    follow(e, path_copy(e, start), NULL);
    merge_paths(e, &e->parked);
    const shape *s = start->region->shape;
    if (e->numbers.failed || e->geometry.exhausted ||
        (e->parked && e->parked->next && overlaps_much(e, start) && can_halve(e, s, false))) {
        longjmp(e->abandon, HALVE);
    }
    conclude(e, start->region);
    return COMPLETED;
}

static path *first_path(explorer *e) {
    const certify_firmware *f = &e->program.firmware;
    path *t = e->spare;
    e->spare = t->next;
    memset(t, 0, sizeof *t);
    t->region = region_box(&e->geometry, e->cell->low, e->cell->high);
    numbers_focus(&e->numbers, t->region->shape);
    t->pc = t->run_start = f->entry;
    t->run_mask = 1;
    t->cycles = CALL_CYCLES;
    t->registers[R_SP] = f->stack;
    t->registers[R_LR] = THE_END | 1;
    for (unsigned k = 0; k < 4; k++) {
        t->registers[k] = f->arguments[k];
    }
    for (uint32_t k = 0; k < e->cell->parameter_count; k++) {
        const certify_parameter *p = &e->cell->parameters[k];
        *path_word(&e->program, t, f->arguments[1] + 4 * k) =
            p->axis < 0 ? word_of((float)p->middle)
                        : number_parameter(&e->numbers, (unsigned)p->axis, p->middle, p->radius);
    }
    return t;
}

static ending try_cell(explorer *e) {
    memset(e->result, 0, sizeof *e->result);
    for (uint32_t k = 0; k < e->cell->probe_count; k++) {
        certify_probe *p = &e->cell->probes[k];
        p->cycles = 0;
        p->matched = p->undecided = false;
    }
    e->geometry.used = e->geometry.effort = e->random = e->numbers.count = 0;
    e->geometry.exhausted = false;
    push(&e->waiting, first_path(e));
    mark(e, NULL);
    ending how = COMPLETED;
    while (e->waiting) {
        path *t = pop(&e->waiting);
        const path *older = e->waiting;
        /* Enclosures may be kept while the region and the numbers are. */
        if (t->region->shape != e->numbers.outline || t->numbers_used != e->numbers.count ||
            t->regions_used != e->geometry.used || e->numbers.scratch_used > SCRATCH_BYTES / 2) {
            numbers_focus(&e->numbers, t->region->shape);
        }
        e->geometry.used = t->regions_used;
        e->geometry.exhausted = false;
        e->numbers.count = t->numbers_used;
        for (bool first = true; how == AGAIN || (first && how == COMPLETED); first = false) {
            how = try_stretch(e, t);
            release_born(e);
        }
        if (how == CELL_OVER) {
            tally_unexplored(e, t);
        }
        /* A patient survey is of no use once it has left anything undecided. */
        how = e->cell->patience && e->result->undecided ? CELL_OVER : how;
        mark(e, older);
        push(&e->spare, t);
    }
    return how;
}

void certify_explore(explorer *e, const certify_cell *cell, certify_result *result) {
    e->cell = cell;
    e->result = result;
    e->geometry.axes = cell->axes;
    e->program.may_cut = !cell->patience;
    uint64_t effort = 0;
    for (ending how = CELL_AGAIN; how == CELL_AGAIN; effort += e->geometry.effort) {
        how = try_cell(e);
    }
    result->effort = effort;
}

explorer *certify_open(const certify_firmware *firmware) {
    explorer *e = calloc(1, sizeof *e);
    if (!e) {
        return NULL;
    }
    e->program.lessons[0] = 1;
    e->geometry = (geometry){.memory = malloc(REGION_BYTES), .size = REGION_BYTES};
    e->numbers = (numbers){.geometry = &e->geometry,
                           .all = calloc(MOST_NUMBERS, sizeof(number)),
                           .capacity = MOST_NUMBERS,
                           .scratch = malloc(SCRATCH_BYTES),
                           .scratch_size = SCRATCH_BYTES,
                           .weights = calloc(MOST_NUMBERS, sizeof(double)),
                           .pending = calloc(MOST_NUMBERS / 64 + 1, sizeof(uint64_t))};
    program *p = &e->program;
    p->firmware = *firmware;
    p->numbers = &e->numbers;
    p->sites = calloc(firmware->code_bytes / 2 + 1, sizeof(site));
    p->timer = timer_open();
    memset(p->slot, 0xFF, sizeof p->slot);
    e->spare = calloc(1, sizeof(path) + sizeof(word) * BLOCK_WORDS * SRAM_BLOCKS);
    if (!e->geometry.memory || !e->numbers.all || !e->numbers.scratch || !e->numbers.weights ||
        !e->numbers.pending || !p->sites || !p->timer || !e->spare) {
        certify_close(e);
        return NULL;
    }
    p->sites[0].instruction.size = 2;
    return e;
}

void certify_close(explorer *e) {
    while (e->spare) {
        free(pop(&e->spare));
    }
    free(e->geometry.memory);
    free(e->numbers.all);
    free(e->numbers.scratch);
    free(e->numbers.weights);
    free(e->numbers.pending);
    free(e->program.sites);
    free(e->program.timer);
    free(e);
}
