/* Validates an image, so that the rest of the solver can trust every index in it. */
#include "bnb_internal.h"

#define MAX_DIMENSION 2048u
#define MAX_PARAMETERS 256u
#define MAX_ROWS 32767u     /* a side fits 16 bits */
#define MAX_SWITCHES 16384u /* a literal fits 16 bits, and the workspace's size 32 */
#define MAX_BYTES 0x40000000u

#define SECTION(member) {offsetof(bnb_problem, member), sizeof *((bnb_problem *)0)->member}

static const struct {
    uint8_t pointer, item_bytes;
} SECTIONS[] = {
    SECTION(rows),         SECTION(forms), SECTION(outputs),  SECTION(spans),
    SECTION(implications), SECTION(sums),  SECTION(terms),    SECTION(scales),
    SECTION(flats),        SECTION(kinks), SECTION(finishes), SECTION(inverses),
    SECTION(coefficients),
};

BNB_RARE static uint32_t form_count(const bnb_header *h) {
    return h->variables + (bnb_is_format_1(h) ? h->parameters : 0u) + 1u;
}

BNB_RARE static bool locate_sections(bnb_problem *p, const bnb_header *h) {
    const bnb_extension *e = &p->has;
    uint32_t used = sizeof *h;
    if (!BNB_WITH_VALIDATION || (h->version > 1u && h->bytes >= sizeof *h + sizeof *e)) {
        p->has = *(const bnb_extension *)(h + 1);
        used += sizeof *e;
    } else if (h->version > 1u) {
        return false;
    } else {
        memset(&p->has, 0, sizeof *e);
        p->has.cost_unit = 1;
    }
    p->header = h;
    const uint32_t counts[] = {
        h->rows,         form_count(h), h->outputs,  2u * h->switches + 1u,
        h->implications, h->sums,       h->terms,    e->scales,
        e->flats,        e->kinks,      e->finishes, e->inverses,
        h->coefficients,
    };
    for (size_t i = 0; i < sizeof SECTIONS / sizeof *SECTIONS; i++) {
        if (BNB_WITH_VALIDATION && counts[i] > (h->bytes - used) / SECTIONS[i].item_bytes) {
            return false;
        }
        bnb_point(p, SECTIONS[i].pointer, (const uint8_t *)h + used);
        used += (counts[i] * SECTIONS[i].item_bytes + 7u) & ~7u;
    }
    return used == h->bytes;
}

BNB_RARE static bool is_finite(bnb_real number) {
    return bnb_abs(number) < BNB_INFINITY;
}

BNB_RARE static bool in_pool(const bnb_header *h, uint32_t start, uint32_t count) {
    return start <= h->coefficients && count <= h->coefficients - start;
}

BNB_RARE static bool vector_fits(const bnb_header *h, uint32_t start, uint32_t length) {
    return length % BNB_BLOCK == 0u && length < h->dimension + BNB_BLOCK &&
           in_pool(h, start, h->parameters + length);
}

BNB_RARE static bool vectors_are_valid(const bnb_problem *p) {
    const bnb_header *h = p->header;
    for (const bnb_image_row *row = p->rows; row != p->rows + h->rows; row++) {
        if (!(vector_fits(h, row->start, row->length) && row->noise >= 0 && is_finite(row->noise) &&
              row->limit[0] > -BNB_INFINITY && row->limit[1] > -BNB_INFINITY)) {
            return false;
        }
    }
    for (uint32_t i = 0; i < form_count(h); i++) {
        const bnb_form *form = &p->forms[i];
        if (!vector_fits(h, form->start, form->length) || !is_finite(form->constant) ||
            (i < h->variables ? form->source > h->switches + p->has.finishes : form->length > 0u)) {
            return false;
        }
    }
    for (uint32_t i = 0; i < h->outputs; i++) {
        if (p->outputs[i] >= h->variables) {
            return false;
        }
    }
    for (uint32_t i = 0; i < h->coefficients; i++) {
        if (!is_finite(p->coefficients[i])) {
            return false;
        }
    }
    return h->reach[0] >= 0 && h->reach[1] >= 0 &&
           (h->linear == 0u || (h->linear >= h->dimension && vector_fits(h, 0, h->linear)));
}

BNB_RARE static bool is_limit(const bnb_header *h, uint32_t side, bnb_real limit) {
    return side < 2u * h->rows && is_finite(limit);
}

BNB_RARE static bool logic_is_valid(const bnb_problem *p) {
    const bnb_header *h = p->header;
    for (uint32_t i = 2u * h->switches + 1u, next = h->implications; i-- > 0u; next = p->spans[i]) {
        if (p->spans[i] > next) {
            return false;
        }
    }
    for (const bnb_implication *it = p->implications; it != p->implications + h->implications;
         it++) {
        if (!is_limit(h, it->side, it->limit)) {
            return false;
        }
        const bnb_image_row *row = &p->rows[it->side >> 1];
        if (!vector_fits(h, row->start + it->weights, row->length) ||
            it->weights + p->has.kinks > h->rows) {
            return false;
        }
    }
    uint32_t end = 0;
    for (const bnb_sum *sum = p->sums; sum != p->sums + h->sums; end = sum++->end) {
        if (!is_limit(h, sum->side, sum->limit) || sum->end < end) {
            return false;
        }
    }
    for (const bnb_term *term = p->terms; term != p->terms + h->terms; term++) {
        if (!(term->literal < 2u * h->switches && term->slack > 0 && is_finite(term->slack))) {
            return false;
        }
    }
    return end == h->terms;
}

BNB_RARE static bool extension_is_valid(const bnb_problem *p) {
    const bnb_header *h = p->header;
    const bnb_extension *e = &p->has;
    const uint32_t n = h->dimension;
    uint32_t count = bnb_prices_start(p) + e->prices * h->parameters - e->extra;
    for (const bnb_inverse *it = p->inverses; it != p->inverses + e->inverses; it++) {
        if ((uint32_t)(it->first + it->count) > h->parameters + n || it->variable >= h->variables ||
            it->opposite > h->variables) {
            return false;
        }
        count += it->count;
    }
    for (uint32_t i = 0; i < e->flats; i++) {
        if (p->flats[i].coordinate >= n) {
            return false;
        }
    }
    for (const bnb_finish *f = p->finishes; f != p->finishes + e->finishes; f++) {
        if (f->first_kink + f->kinks > e->kinks || !in_pool(h, f->start, f->levels)) {
            return false;
        }
    }
    return in_pool(h, e->extra, count) && e->cost_unit > 0 && e->scales <= h->parameters &&
           e->inverses <= n && e->prices <= n && e->kinks <= h->normals &&
           (h->linear >= n || e->prices + e->kinks + e->flats == 0);
}

BNB_INLINE bool has_valid_sizes(const bnb_header *h) {
    return h->bytes % 8u == 0u && h->bytes <= MAX_BYTES && h->dimension <= MAX_DIMENSION &&
           h->parameters <= MAX_PARAMETERS && h->rows <= MAX_ROWS && h->normals <= h->rows &&
           h->switches <= MAX_SWITCHES;
}

BNB_RARE bnb_error bnb_open(bnb_problem *problem, const void *image, size_t bytes) {
    const bnb_header *h = (const bnb_header *)image;
    if (!BNB_WITH_VALIDATION) {
        return locate_sections(problem, h) ? BNB_OK : BNB_ERROR_CORRUPT;
    }
    if ((uintptr_t)image % sizeof(bnb_real) != 0u) {
        return BNB_ERROR_MEMORY;
    }
    if (bytes < sizeof *h || h->magic != BNB_IMAGE_MAGIC) {
        return BNB_ERROR_FORMAT;
    }
    if (h->version < 1u || h->version > BNB_IMAGE_VERSION || (h->techniques & ~BNB_USE_ALL)) {
        return BNB_ERROR_VERSION;
    }
    if (h->real_bytes != sizeof(bnb_real)) {
        return BNB_ERROR_PRECISION;
    }
    const bool ok = h->bytes == bytes && has_valid_sizes(h) && locate_sections(problem, h) &&
                    vectors_are_valid(problem) && logic_is_valid(problem) &&
                    extension_is_valid(problem);
    return ok ? BNB_OK : BNB_ERROR_CORRUPT;
}
