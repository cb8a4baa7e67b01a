/* Merges paths that a test has parted but that are in the same state again, so that only tests
 * which change the course of the solve split its regions.
 *
 * States need not be equal word for word:
 * - A register or a word of the stack that differs is FORGOTTEN, on the guess that it is dead. A
 *   path that reads it stops, and the exploration goes back and does not guess so there again.
 * - Two numbers of which each path holds the larger become their maximum, and likewise the minimum.
 * - A row's value that only one path has cached counts as stale. The solver then computes it again,
 *   to the same bits and in more time. */
#include <math.h>

#include "explorer.h"

typedef struct {
    explorer *e;
    path *x;
    const path *y;
    uint64_t site;
    bool apply; /* to x, once it is known that all words join */
} joining;

static bool is_float(word w) {
    return kind_of(w) == VARYING || (kind_of(w) == KNOWN && isfinite(float_of(w)));
}

static bool is_local(const numbers *n, word w) {
    return kind_of(w) == VARYING && number_of(n, w)->local;
}

static bool same(const numbers *n, word a, word b) {
    return a == b || (kind_of(a) == FORGOTTEN && kind_of(b) == FORGOTTEN) ||
           (kind_of(a) == VARYING && kind_of(b) == VARYING && !is_local(n, a) && !is_local(n, b) &&
            number_hash(n, a) == number_hash(n, b));
}

/* Takes one description for both, if the other is within rounding of it on its own path. */
static bool join_near(const joining *j, word *a, word b, bool keep_first, uint64_t hash) {
    numbers *n = &j->e->numbers;
    const uint32_t count = n->count;
    const shape *other = region_shape(n->geometry, keep_first ? j->y->region : j->x->region);
    const word both = affine_either(n, keep_first ? *a : b, keep_first ? b : *a, other, hash);
    *a = both && j->apply ? both : *a;
    n->count = j->apply ? n->count : count;
    return both;
}

static bool has_compared(const path *t, uint64_t a, uint64_t b) {
    for (const fact *f = t->facts; f != t->facts + t->fact_count; f++) {
        if ((f->left == a && f->right == b) || (f->left == b && f->right == a)) {
            return true;
        }
    }
    return false;
}

static bool join_floats(const joining *j, word *a, word b) {
    numbers *n = &j->e->numbers;
    if (!is_float(*a) || !is_float(b) || !((*a | b) >> 32)) {
        return false;
    }
    const uint64_t ha = number_hash(n, *a), hb = number_hash(n, b);
    const bool curved = is_curved(n, *a) || is_curved(n, b);
    if (ha == hb) {
        return !curved && join_near(j, a, b, true, ha);
    }
    if (!has_compared(j->x, ha, hb) || !has_compared(j->y, ha, hb)) {
        return false;
    }
    const unsigned order = path_order(n, j->x, *a, b) | path_order(n, j->y, b, *a);
    if (order & LESS && order & MORE) {
        return false;
    }
    if (!curved) {
        /* All that followed from their maximum would be curved. So they are joined only where one
         * is taken for no more than rounding, as when a variable is clipped to its bound. */
        const uint64_t hash = combined(order & LESS ? SMALLER : LARGER, ha, hb);
        return (is_doubtful(j->y->region) && join_near(j, a, b, true, hash)) ||
               (is_doubtful(j->x->region) && join_near(j, a, b, false, hash));
    }
    if (is_local(n, *a) || is_local(n, b)) {
        return false;
    }
    *a = j->apply ? number_extreme(n, *a, b, !(order & LESS)) : *a;
    return true;
}

static bool forget(const joining *j, word *a, uint32_t place) {
    const uint32_t lesson = (uint32_t)(mix(j->site + place) % LESSONS);
    *a = j->apply ? tagged(FORGOTTEN, j->e->stretch & 0xFFFFFF, lesson) : *a;
    return !has_learnt(&j->e->program, lesson);
}

static bool join_cache(const joining *j, word *a, word b, uint32_t address) {
    const program *p = &j->e->program;
    const certify_firmware *f = &p->firmware;
    const uint32_t bytes = f->row_bytes * f->rows;
    if (address - f->stamps < bytes && (address - f->stamps) % f->row_bytes == 0) {
        if (j->apply) {
            *a = b < *a ? b : *a;
            *path_word(&j->e->program, j->x, address - f->stamps + f->values) =
                tagged(FORGOTTEN, 0, 0);
        }
        return true;
    }
    if (address - f->values >= bytes || (address - f->values) % f->row_bytes != 0) {
        return false;
    }
    const uint32_t stamp = address - f->values + f->stamps;
    const bool stale = kind_of(*a) == FORGOTTEN || kind_of(b) == FORGOTTEN ||
                       path_read(p, j->x, stamp) != path_read(p, j->y, stamp);
    *a = j->apply ? tagged(FORGOTTEN, 0, 0) : *a;
    return stale;
}

static bool join_memory(const joining *j, word *a, word b, uint32_t address) {
    const certify_firmware *f = &j->e->program.firmware;
    if (address >= f->stack_start && address < f->stack) {
        return address < j->x->registers[R_SP] || join_floats(j, a, b) || forget(j, a, address);
    }
    return join_cache(j, a, b, address) || join_floats(j, a, b);
}

static bool join_words(const joining *j) {
    const program *p = &j->e->program;
    const numbers *n = &j->e->numbers;
    path *x = j->x;
    const path *y = j->y;
    for (uint32_t r = 0; r < R_ZERO; r++) {
        word *a = &x->registers[r], b = y->registers[r];
        if (!same(n, *a, b) && !(r < R_FLAGS && join_floats(j, a, b)) && !forget(j, a, r)) {
            return false;
        }
    }
    for (uint32_t block = 0; block < x->blocks; block++) {
        word *a = x->memory + BLOCK_WORDS * block, differ = 0;
        const word *b = y->memory + BLOCK_WORDS * block;
        for (unsigned i = 0; i < BLOCK_WORDS; i++) {
            differ |= a[i] ^ b[i];
        }
        for (unsigned i = 0; differ && i < BLOCK_WORDS; i++) {
            const uint32_t address = SRAM_START + 4 * (BLOCK_WORDS * p->block[block] + i);
            if (!same(n, a[i], b[i]) && !join_memory(j, &a[i], b[i], address)) {
                return false;
            }
        }
    }
    return true;
}

static void keep_common_facts(path *x, const path *y) {
    unsigned kept = 0;
    for (unsigned i = 0; i < x->fact_count; i++) {
        fact f = x->facts[i];
        unsigned other = ANY_ORDER;
        for (const fact *g = y->facts; g != y->facts + y->fact_count; g++) {
            other &= g->left == f.left && g->right == f.right ? g->order : ANY_ORDER;
        }
        f.order |= other;
        x->facts[kept] = f;
        kept += f.order != ANY_ORDER;
    }
    x->fact_count = kept;
}

static bool join(explorer *e, path *x, path *y, bool apply) {
    if (x->pc != y->pc || x->depth != y->depth || x->registers[R_SP] != y->registers[R_SP] ||
        memcmp(x->returns, y->returns, x->depth * sizeof *x->returns)) {
        return false;
    }
    joining j = {e, x, y, mix(x->pc), false};
    for (unsigned k = 0; k < x->depth; k++) {
        j.site = mix(j.site + x->returns[k]);
    }
    path_extend(&e->program, x);
    path_extend(&e->program, y);
    e->geometry.effort += 40 + x->blocks;
    if (!join_words(&j)) {
        return false;
    }
    if (apply) {
        j.apply = true;
        join_words(&j);
        keep_common_facts(x, y);
        x->order = x->order && y->order ? x->order | y->order : 0;
    }
    return true;
}

/* Takes the path that a link points to into x, if their states join. */
static bool absorb(explorer *e, path *x, path **link, region *both, uint64_t *spread) {
    path *y = *link;
    if (!join(e, x, y, true)) {
        return false;
    }
    path_end_run(&e->program, x, x->pc, false);
    path_end_run(&e->program, y, y->pc, false);
    const uint64_t most = x->cycles > y->cycles ? x->cycles : y->cycles;
    const uint64_t apart = 2 * most - x->cycles - y->cycles;
    *spread = apart > *spread ? apart : *spread;
    x->cycles = most;
    x->region = both;
    *link = y->next;
    path_release(e, y);
    return true;
}

/* The two outcomes of one test need no geometry. */
static bool merge_siblings(explorer *e, path *list, uint64_t *spread) {
    for (path *x = list; x; x = x->next) {
        region *fork = x->region->fork;
        for (path **link = &x->next; fork && *link; link = &(*link)->next) {
            if ((*link)->region->fork == fork && absorb(e, x, link, fork->parent, spread)) {
                return true;
            }
        }
    }
    return false;
}

/* Paths in one state stay apart unless together they are nearly convex. */
static void merge_alike(explorer *e, path *x, uint64_t *spread) {
    path *alike[MOST_PATHS] = {x};
    region *regions[MOST_PATHS] = {x->region};
    unsigned count = 1;
    for (path *y = x->next; y; y = y->next) {
        if (join(e, x, y, false)) {
            alike[count] = y;
            regions[count++] = y->region;
        }
    }
    uint64_t group = 0;
    for (unsigned k = 0; k < count; k++) {
        group += mix((uintptr_t)regions[k]);
    }
    for (unsigned k = 0; k < count; k++) {
        if (alike[k]->tried_in == group) {
            return;
        }
    }
    x->tried_in = group;
    region *all = count > 1 ? region_union(&e->geometry, regions, count, true) : NULL;
    path **link = &x->next;
    for (unsigned k = 1; k < count && (all || count > 2); k++) {
        region *pair[2] = {x->region, regions[k]};
        region *both = all ? all : region_union(&e->geometry, pair, 2, true);
        while (*link != alike[k]) {
            link = &(*link)->next;
        }
        if (both) {
            absorb(e, x, link, both, spread);
        }
    }
}

uint64_t merge_paths(explorer *e, path **list) {
    uint64_t spread = 0;
    while (merge_siblings(e, *list, &spread)) {
    }
    for (path *x = *list; x && x->next && !e->geometry.exhausted; x = x->next) {
        merge_alike(e, x, &spread);
    }
    return spread;
}
