/* Runs paths through one stretch. The outcomes of each open test are run to where they meet, and
 * merged if they can be. Those that cannot go on side by side, in case they can later. */
#include "explorer.h"

/* Outcomes that no point is sure of: how many a region that is not thin is followed through, and
 * how many a thin one is within a stretch, where they are likely to merge again. */
#define WIDE_PATIENCE 6
#define STRETCH_PATIENCE 4
/* Outcomes that merge and differ by fewer cycles are not worth telling apart. */
#define IDLE_TEST_CYCLES 16
/* More paths than this side by side are a crowd. */
#define CROWD 8

static void learn(explorer *e, uint32_t lesson, ending how) {
    e->program.lessons[lesson / 8] |= (uint8_t)(1u << lesson % 8);
    longjmp(e->abandon, how);
}

/* The part of the region in which one of these orders is possible. `parts` are those for x >= y
 * and for x <= y. */
static region *part_for(explorer *e, const path *t, unsigned order, region *const parts[2]) {
    if (order & LESS && order & MORE) {
        return t->region;
    }
    if (order != EQUAL) {
        return parts[order & MORE ? 0 : 1];
    }
    region *within[2] = {NULL, NULL};
    if (parts[0] && parts[1]) {
        number_outcomes(&e->numbers, parts[0], t->registers[R_LEFT], t->registers[R_RIGHT], true,
                        within);
    }
    return within[1];
}

/* It would most likely be left undecided later, after forking at many more tests. */
static void give_up_sliver(explorer *e, path *t, region *sliver, region *rest) {
    path *thin = path_copy(e, t);
    thin->region = sliver;
    push(&e->stuck, thin);
    region *fork = t->region->fork;
    t->region = region_cut(&e->geometry, rest, NULL, false);
    t->region->fork = fork;
}

/* Settles the open test for t, which gets no region if neither outcome is possible. Returns a path
 * for the other outcome if both are. A blind test takes both to be possible everywhere. */
static path *split(explorer *e, path *t, bool blind) {
    numbers *n = &e->numbers;
    const word x = t->registers[R_LEFT], y = t->registers[R_RIGHT];
    const unsigned orders[2] = {t->order & e->program.condition, t->order & ~e->program.condition};
    region *parts[2] = {t->region, t->region};
    if (!blind) {
        number_outcomes(n, t->region, x, y, e->cell->patience > 0, parts);
    }
    region *where[2] = {part_for(e, t, orders[0], parts), part_for(e, t, orders[1], parts)};
    if (!where[0] || !where[1]) {
        t->order &= (uint8_t)(!parts[0] ? LESS : !parts[1] ? MORE : ANY_ORDER);
        t->order &= (uint8_t)orders[!where[0]];
        if (!number_hash(n, x) || !number_hash(n, y)) {
            path_learn(n, t, x, y, t->order);
        }
        t->region = t->order && (where[0] || where[1]) ? t->region : NULL;
        return NULL;
    }
    const uint32_t guesses = t->region->guesses;
    if (first_kink(n, x, y) && (where[0]->guesses > guesses || where[1]->guesses > guesses)) {
        learn(e, first_kink(n, x, y), CELL_AGAIN);
    }
    for (unsigned k = 0; k < 2 && !e->cell->patience; k++) {
        if (where[k] != t->region && where[k]->reach < THIN) {
            give_up_sliver(e, t, where[k], where[!k]);
            t->order = (uint8_t)orders[!k];
            path_learn(n, t, x, y, t->order);
            return NULL;
        }
    }
    path *both[2] = {t, path_copy(e, t)};
    region *fork = region_cut(&e->geometry, t->region, NULL, false);
    for (unsigned k = 0; k < 2; k++) {
        both[k]->region = region_cut(&e->geometry, where[k], NULL, false);
        both[k]->region->fork = fork;
        both[k]->order = (uint8_t)orders[k];
        path_learn(n, both[k], x, y, orders[k]);
    }
    return both[1];
}

static bool is_thin(explorer *e, const path *t) {
    return shape_width(&e->geometry, region_shape(&e->geometry, t->region)) < THIN;
}

bool path_is_hopeless(explorer *e, const path *t) {
    const uint32_t doubts = t->region->doubts, patience = e->cell->patience;
    return doubts > patience + WIDE_PATIENCE || (doubts >= patience && is_thin(e, t));
}

static void stop(explorer *e, path *t, event why) {
    const word used = e->program.misused;
    if (why == MISUSED && kind_of(used) == FORGOTTEN && (uint32_t)used) {
        learn(e, (uint32_t)used, used >> 40 == (e->stretch & 0xFFFFFF) ? AGAIN : CELL_AGAIN);
    }
    if (why == UNSUPPORTED || (why == MISUSED && kind_of(used) == VARYING)) {
        e->result->ending = CERTIFY_UNSUPPORTED;
        e->result->pc = t->pc;
        longjmp(e->abandon, CELL_OVER);
    }
    e->numbers.failed = false;
    push(why == AT_CLOCK ? &e->parked : why == AT_END ? &e->ended : &e->stuck, t);
}

/* Gives up the part of the path's region that the program's cut leaves out. */
static void trim(explorer *e, path *t) {
    plane cut = e->program.cut;
    path *rest = path_copy(e, t);
    t->region = region_cut(&e->geometry, t->region, &cut, false);
    cut.offset = -cut.offset;
    for (unsigned j = 0; j < MOST_AXES; j++) {
        cut.slope[j] = -cut.slope[j];
    }
    rest->region = region_cut(&e->geometry, rest->region, &cut, false);
    push(&e->stuck, rest);
    if (e->geometry.exhausted) {
        longjmp(e->abandon, HALVE);
    }
}

/* Returns a path for each sign that a number can have, both still before its magnitude. */
static path *split_by_sign(explorer *e, path *t) {
    const word x = e->program.misused;
    region *parts[2];
    number_outcomes(&e->numbers, t->region, x, word_of(0), false, parts);
    if (e->numbers.failed || e->geometry.exhausted) {
        longjmp(e->abandon, HALVE);
    }
    path *list = NULL;
    for (unsigned k = 0; k < 2; k++) {
        if (parts[k]) {
            path *part = k == 0 && parts[1] ? path_copy(e, t) : t;
            part->region = parts[!k] ? region_cut(&e->geometry, parts[k], NULL, false) : t->region;
            path_learn(&e->numbers, part, x, word_of(0), EQUAL | (k ? LESS : MORE));
            push(&list, part);
        }
    }
    return list;
}

/* Moves the paths that have come to this meeting from one list to another. */
static void take_arrived(path **list, const meeting *m, path **arrived) {
    while (*list) {
        if (path_has_arrived(*list, m)) {
            push(arrived, pop(list));
        } else {
            list = &(*list)->next;
        }
    }
}

static path *run_each(explorer *e, path *list, const meeting *until) {
    path *arrived = NULL;
    while (list) {
        for (path *part = follow(e, pop(&list), until); part;) {
            push(&arrived, pop(&part));
        }
    }
    return arrived;
}

/* Runs both outcomes of a path's open test to their meeting, if both are possible. A curved test is
 * costly to settle, so it is taken blindly for as long as that only makes a maximum or a minimum.
 */
static path *decide(explorer *e, path *t, meeting *m, bool *moved) {
    const numbers *n = &e->numbers;
    const uint32_t lesson = (uint32_t)(mix(t->pc) % LESSONS), before = e->born_count;
    const bool blind = !has_learnt(&e->program, lesson) &&
                       (is_curved(n, t->registers[R_LEFT]) || is_curved(n, t->registers[R_RIGHT]));
    path *both[2] = {t, split(e, t, blind)}, *met = NULL;
    if (n->failed || e->geometry.exhausted) {
        longjmp(e->abandon, HALVE);
    }
    *moved = both[1];
    if (!t->region) {
        path_release(e, t);
        return NULL;
    }
    if (!both[1]) {
        return t;
    }
    meeting_after(&e->program, t, m);
    for (unsigned k = 0; k < 2; k++) {
        const bool hopeless =
            is_doubtful(both[k]->region) &&
            both[k]->region->doubts >= e->doubts + e->cell->patience + STRETCH_PATIENCE &&
            is_thin(e, both[k]);
        push(hopeless ? &e->stuck : &met, both[k]);
    }
    met = run_each(e, met, m);
    const uint64_t spread = merge_paths(e, &met);
    if (blind && (!met || e->born_count != before || spread > IDLE_TEST_CYCLES)) {
        learn(e, lesson, AGAIN);
    }
    return met;
}

/* Runs a single path to its next open test, and through that. */
static path *step_alone(explorer *e, path *t, meeting *m, bool *moved) {
    const event why = path_run(&e->program, t, m->outer);
    *moved = why == AT_MEETING;
    if (why == AT_TEST) {
        return decide(e, t, m, moved);
    }
    if (why == AT_KINK) {
        return split_by_sign(e, t);
    }
    if (why == AT_CUT) {
        trim(e, t);
    } else if (why != AT_MEETING) {
        stop(e, t, why);
        return NULL;
    }
    return t;
}

/* So many are unlikely to merge again, and comparing them all is costly. Their stretch ends here.
 */
static void park_crowd(explorer *e, path **group) {
    unsigned count = 0;
    for (const path *t = *group; t; t = t->next) {
        count++;
    }
    while (count > CROWD && *group) {
        push(&e->parked, pop(group));
    }
}

/* Runs paths at one place past the next branch. They are compared when a loop goes round or a
 * function returns, since that is when what they differed in dies. */
static path *step_together(explorer *e, path *group, meeting *m) {
    const uint32_t pc = group->pc, depth = group->depth;
    meeting_after(&e->program, group, m);
    group = run_each(e, group, m);
    if (group && (group->pc <= pc || group->depth < depth)) {
        merge_paths(e, &group);
        park_crowd(e, &group);
    }
    return group;
}

static path *follow_group(explorer *e, path *group, const meeting *until) {
    path *arrived = NULL;
    while (group) {
        if (e->geometry.effort > e->cell->effort) {
            e->result->ending = CERTIFY_STOPPED;
            longjmp(e->abandon, CELL_OVER);
        }
        meeting m = {.outer = until};
        bool moved = true;
        group = group->next ? step_together(e, group, &m) : step_alone(e, group, &m, &moved);
        if (!moved) {
            continue;
        }
        take_arrived(&group, until, &arrived);
        /* Those that have left a loop wait for the others. */
        const meeting end = {{m.pc[0], m.pc[0]}, {m.depth[0], m.depth[0]}, until};
        path *waiting = NULL;
        take_arrived(&group, &end, &waiting);
        if (group && waiting) {
            group = follow_group(e, group, &end);
            take_arrived(&group, until, &arrived);
        }
        const bool joined = group && waiting;
        while (waiting) {
            push(&group, pop(&waiting));
        }
        if (joined) {
            merge_paths(e, &group);
        }
    }
    return arrived;
}

path *follow(explorer *e, path *t, const meeting *until) {
    t->next = NULL;
    return follow_group(e, t, until);
}
