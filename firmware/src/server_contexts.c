/* The table of security contexts.
 *
 * Anybody who overhears an upload can repeat it, so a context is unproven until its client has sent a valid request.
 * An upload only ever takes the place of an unproven context, and one place is always free or unproven.
 *
 * For example, a table of three has the proven contexts A and B. Uploads then replace each other in the third place,
 * however many come. When the client of one of them proves its key, A or B is evicted, whichever was used less
 * recently, and its place is the one for uploads. */
#include "server.h"

#define WINDOW_SIZE 32

/* Returns how many uploads and requests ago the context was last used. */
static uint32_t age_of(const edgeauth_server *server, const edgeauth_context *context)
{
    return context->oscore.is_set ? server->uses - context->last_used : UINT32_MAX;
}

/* Returns the least recently used of the proven contexts, or of the others. */
static edgeauth_context *find_oldest(const edgeauth_server *server, bool is_proven)
{
    edgeauth_context *oldest = NULL;
    for (size_t i = 0; i < server->config.context_count; i++) {
        edgeauth_context *context = &server->config.contexts[i];
        if (context->is_proven == is_proven && (oldest == NULL || age_of(server, context) > age_of(server, oldest))) {
            oldest = context;
        }
    }
    return oldest;
}

static void remove_context(edgeauth_server *server, edgeauth_context *context, uint8_t last_notification)
{
    ea_observe_end_all(server, context, last_notification);
    ea_wipe(context, sizeof *context);
}

/* Removes the proven or the unproven context of a key. There is at most one of each. */
static void remove_by_key_id(edgeauth_server *server, const edgeauth_bytes *key_id, bool is_proven)
{
    for (size_t i = 0; i < server->config.context_count; i++) {
        edgeauth_context *context = &server->config.contexts[i];
        if (context->is_proven == is_proven && ea_equal(key_id, context->key_id, context->key_id_length)) {
            remove_context(server, context, EA_UNAVAILABLE);
        }
    }
}

edgeauth_context *ea_contexts_find(const edgeauth_server *server, const edgeauth_bytes *recipient_id)
{
    for (size_t i = 0; i < server->config.context_count; i++) {
        edgeauth_context *context = &server->config.contexts[i];
        const edgeauth_private_id *id = &context->oscore.recipient_id;
        if (context->oscore.is_set && ea_equal(recipient_id, id->bytes, id->length)) {
            return context;
        }
    }
    return NULL;
}

edgeauth_context *ea_contexts_take(edgeauth_server *server, const edgeauth_bytes *key_id)
{
    remove_by_key_id(server, key_id, false);
    edgeauth_context *context = find_oldest(server, false);
    ea_wipe(context, sizeof *context);
    context->last_used = ++server->uses;
    return context;
}

void ea_contexts_remove_invalid(edgeauth_server *server)
{
    for (size_t i = 0; i < server->config.context_count; i++) {
        edgeauth_context *context = &server->config.contexts[i];
        if (!context->oscore.is_set) {
            continue;
        }
        if (edgeauth_verifier_check(&server->verifier, server->now, &context->grant) != EDGEAUTH_SUCCESS ||
            ea_oscore_is_used_up(&context->oscore)) {
            remove_context(server, context, EA_UNAUTHORIZED);
        }
    }
}

/* Bit n of the window says that highest_sequence - n has been received (RFC 8613, section 7.4). */
static bool enter_into_window(edgeauth_context *context, uint32_t sequence)
{
    if (sequence > context->highest_sequence) {
        uint32_t step = sequence - context->highest_sequence;
        context->window = step < WINDOW_SIZE ? context->window << step : 0;
        context->highest_sequence = sequence;
    }
    uint32_t age = context->highest_sequence - sequence;
    if (age >= WINDOW_SIZE || (context->window >> age & 1) != 0) {
        return false;
    }
    context->window |= (uint32_t)1 << age;
    return true;
}

bool ea_contexts_accept(edgeauth_server *server, edgeauth_context *context, uint32_t sequence)
{
    if (!enter_into_window(context, sequence)) {
        return false;
    }
    context->last_used = ++server->uses;
    if (context->is_proven) {
        return true;
    }
    /* The client has replaced its earlier context with this one (RFC 9203, section 6). */
    remove_by_key_id(server, &EA_BYTES(context->key_id, context->key_id_length), true);
    context->is_proven = true;
    if (find_oldest(server, false) == NULL) {
        remove_context(server, find_oldest(server, true), EA_UNAVAILABLE);
    }
    return true;
}
