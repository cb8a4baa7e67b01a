#include "store.h"

#include <string.h>

#include "frame.h"
#include "unpack.h"

/* No sum of sizes overflows: a valid image, its outputs and its workspace are each under 1 GB. */
static uint32_t aligned(uint32_t bytes) {
    return (bytes + 7u) & ~7u;
}

static wire_Reason too_large(const store *s, uint32_t needed, wire_Refusal *details) {
    details->needed = needed;
    details->available = s->memory.arena_bytes;
    return wire_Reason_REASON_TOO_LARGE;
}

static wire_Reason bad_image(bnb_error error, wire_Refusal *details) {
    details->image_error = error;
    return wire_Reason_REASON_BAD_IMAGE;
}

/* Sets the solver up on an image that is either built in or at the start of the arena. */
static wire_Reason activate(store *s, const uint8_t *image, wire_Refusal *details) {
    uint8_t *arena = s->memory.arena;
    s->state = STORE_EMPTY;
    bnb_error error = bnb_inspect(image, s->bytes, &s->shape);
    if (error != BNB_OK) {
        return bad_image(error, details);
    }
    bool gathers = s->shape.parameters > pb_arraysize(wire_Solve, parameters);
    uint32_t values = s->shape.outputs + (gathers ? s->shape.parameters : 0);
    uint32_t vectors = aligned(values * (uint32_t)sizeof(bnb_real));
    uint32_t scratch = vectors + s->shape.workspace_bytes;
    uint32_t start = aligned(s->bytes);
    if (image != arena) {
        /* Flash has wait states: a copy in SRAM takes the time that an uploaded image takes. */
        if (start + scratch <= s->memory.arena_bytes) {
            image = memcpy(arena, image, s->bytes);
        } else {
            start = 0;
        }
    }
    if (start + scratch > s->memory.arena_bytes) {
        return too_large(s, start + scratch, details);
    }
    error =
        bnb_create(&s->solver, image, s->bytes, arena + start + vectors, s->shape.workspace_bytes);
    if (error != BNB_OK) {
        return bad_image(error, details);
    }
    s->outputs = (void *)(arena + start);
    s->parameters = gathers ? s->outputs + s->shape.outputs : NULL;
    s->gathered = 0;
    s->used = start + scratch;
    s->state = STORE_READY;
    return wire_Reason_REASON_NONE;
}

/* The built-in image, which a packed one becomes only in the arena. */
static const uint8_t *builtin_image(const store_memory *m) {
    if (!m->packed) {
        return m->builtin;
    }
    unpack(m->arena, m->builtin_bytes, m->builtin);
    return m->arena;
}

void store_start(store *s, const store_memory *memory) {
    const uint8_t *image = builtin_image(memory);
    s->memory = *memory;
    s->bytes = memory->builtin_bytes;
    s->hash = s->builtin_hash = frame_crc(image, s->bytes);
    /* A refusal comes again, with someone to hear it, when the host asks for this image. */
    wire_Refusal unheard;
    (void)activate(s, image, &unheard);
}

wire_Reason store_load(store *s, const wire_Load *load, wire_Refusal *details) {
    if (load->bytes == 0) {
        return bad_image(BNB_ERROR_FORMAT, details);
    }
    if (s->state == STORE_READY && load->bytes == s->bytes && load->hash == s->hash) {
        return wire_Reason_REASON_NONE;
    }
    bool builtin = load->bytes == s->memory.builtin_bytes && load->hash == s->builtin_hash;
    if (!builtin && load->bytes > s->memory.arena_bytes) {
        return too_large(s, load->bytes, details);
    }
    s->state = STORE_RECEIVING;
    s->bytes = load->bytes;
    s->hash = load->hash;
    s->received = 0;
    return builtin ? activate(s, builtin_image(&s->memory), details) : wire_Reason_REASON_NONE;
}

wire_Reason store_append(store *s, const wire_Chunk *chunk, wire_Refusal *details) {
    if (s->state != STORE_RECEIVING) {
        return wire_Reason_REASON_WRONG_PROBLEM;
    }
    if (chunk->offset != s->received || chunk->data.size > s->bytes - s->received) {
        return wire_Reason_REASON_BAD_REQUEST;
    }
    memcpy(s->memory.arena + s->received, chunk->data.bytes, chunk->data.size);
    s->received += chunk->data.size;
    if (s->received < s->bytes) {
        return wire_Reason_REASON_NONE;
    }
    if (frame_crc(s->memory.arena, s->bytes) != s->hash) {
        s->state = STORE_EMPTY;
        return wire_Reason_REASON_BAD_HASH;
    }
    return activate(s, s->memory.arena, details);
}
