/* /authz-info (RFC 9203, section 4.2). */
#include "ace.h"
#include "crypto.h"
#include "server.h"

/* Short enough for a client that has only 7 bytes for its Sender ID and a Partial IV. It is random, so that a client
 * from before a restart rarely names another's context. */
#define RECIPIENT_ID_SIZE 2

/* Opens the token of an upload, in place in the request. */
static edgeauth_status open_token(edgeauth_server *server, const ea_message *request, edgeauth_upload *upload,
                                  edgeauth_grant *grant, edgeauth_confirmation *confirmation)
{
    edgeauth_status status = edgeauth_upload_parse(request->payload, upload);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    size_t start = (size_t)(upload->token.data - request->payload.data);
    edgeauth_buffer token = {request->writable_payload + start, upload->token.length};
    return edgeauth_verifier_open(&server->verifier, server->now, token, grant, confirmation);
}

static edgeauth_status choose_recipient_id(const edgeauth_server *server, const edgeauth_upload *upload,
                                           uint8_t id[RECIPIENT_ID_SIZE])
{
    edgeauth_bytes chosen = {id, RECIPIENT_ID_SIZE};
    do {
        if (ea_random(id, RECIPIENT_ID_SIZE) != EDGEAUTH_SUCCESS) {
            return EDGEAUTH_ERR_CRYPTO;
        }
    } while (ea_contexts_find(server, &chosen) != NULL || ea_equal_bytes(&chosen, &upload->client_recipient_id));
    return EDGEAUTH_SUCCESS;
}

/* A random nonce2 gives each context new keys, so nothing has to survive a restart. */
static edgeauth_status add_context(edgeauth_server *server, const ea_message *request, edgeauth_context **added)
{
    edgeauth_upload upload;
    edgeauth_grant grant;
    edgeauth_confirmation material;
    edgeauth_status status = open_token(server, request, &upload, &grant, &material);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (material.kind != EDGEAUTH_CNF_OSCORE) {
        return EDGEAUTH_ERR_UNSUPPORTED;
    }
    if (upload.nonce1.length == 0 || upload.client_recipient_id.data == NULL) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    uint8_t recipient_id[RECIPIENT_ID_SIZE];
    status = choose_recipient_id(server, &upload, recipient_id);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    edgeauth_context *context = ea_contexts_take(server, &material.id);
    if (!ea_store(&material.id, context->key_id, sizeof context->key_id, &context->key_id_length)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    if (ea_random(context->nonce2, sizeof context->nonce2) != EDGEAUTH_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    context->grant = grant;
    *added = context;
    edgeauth_receipt receipt = {
        .nonce2 = {context->nonce2, sizeof context->nonce2},
        .server_recipient_id = {recipient_id, sizeof recipient_id},
    };
    return ea_profile_derive(&context->oscore, false, &material, &upload, &receipt);
}

/* Finds the context that this very upload has set up, or else adds one. A retransmission must get the same receipt,
 * because the client may use the answer to any of its transmissions. Once it has used that answer, the same upload gets
 * new keys: it comes from an attacker, or from a client that has restarted and repeats its nonce. */
static edgeauth_status find_or_add_context(edgeauth_server *server, const ea_message *request, edgeauth_context **found)
{
    uint8_t hash[EA_SHORT_HASH_SIZE];
    edgeauth_status status = ea_short_hash(&request->payload, 1, false, hash);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    for (size_t i = 0; i < server->config.context_count; i++) {
        *found = &server->config.contexts[i];
        bool is_waiting = (*found)->oscore.is_set && !(*found)->is_proven;
        if (is_waiting && memcmp((*found)->upload_hash, hash, sizeof hash) == 0) {
            return EDGEAUTH_SUCCESS;
        }
    }
    status = add_context(server, request, found);
    if (status == EDGEAUTH_SUCCESS) {
        memcpy((*found)->upload_hash, hash, sizeof hash);
    }
    return status;
}

/* The codes are those of RFC 9200, section 5.10.1.1. */
static uint8_t code_of_refusal(edgeauth_status status)
{
    switch (status) {
    case EDGEAUTH_ERR_MALFORMED:
    case EDGEAUTH_ERR_UNSUPPORTED:
    case EDGEAUTH_ERR_TOO_LARGE:
        return EA_BAD_REQUEST;
    case EDGEAUTH_ERR_AUDIENCE:
        return EA_FORBIDDEN;
    case EDGEAUTH_ERR_NO_DATE:
    case EDGEAUTH_ERR_CRYPTO:
        return EA_UNAVAILABLE;
    default:
        return EA_UNAUTHORIZED;
    }
}

edgeauth_status ea_upload_set_up(edgeauth_server *server, const ea_message *request, edgeauth_reply *reply)
{
    edgeauth_context *context = NULL;
    edgeauth_status status = find_or_add_context(server, request, &context);
    ea_wipe(request->writable_payload, request->payload.length);
    if (status != EDGEAUTH_SUCCESS) {
        reply->code = code_of_refusal(status);
        if (reply->code == EA_UNAUTHORIZED) {
            ea_reply_hints(server, reply);
        }
        return status;
    }
    edgeauth_receipt receipt = {
        .nonce2 = {context->nonce2, sizeof context->nonce2},
        .server_recipient_id = {context->oscore.recipient_id.bytes, RECIPIENT_ID_SIZE},
    };
    reply->code = EA_CREATED;
    reply->content_format = EA_FORMAT_ACE_CBOR;
    reply->payload.data = server->payload;
    return edgeauth_receipt_encode(&receipt, (edgeauth_buffer)EDGEAUTH_BUFFER(server->payload), &reply->payload.length);
}

static edgeauth_status replace_grant(edgeauth_server *server, edgeauth_context *context, const ea_message *request)
{
    edgeauth_upload upload;
    edgeauth_grant grant;
    edgeauth_confirmation confirmation;
    edgeauth_status status = open_token(server, request, &upload, &grant, &confirmation);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }

    if (confirmation.kind != EDGEAUTH_CNF_KEY_ID ||
        !ea_equal(&confirmation.id, context->key_id, context->key_id_length)) {
        return EDGEAUTH_ERR_WRONG_KEY;
    }
    /* An update that an attacker has delayed must not undo a later one. */
    int order = memcmp(grant.state.sequence, context->grant.state.sequence, sizeof grant.state.sequence);
    bool is_older = order < 0 || (order == 0 && grant.state.issued < context->grant.state.issued);
    if (is_older) {
        return EDGEAUTH_ERR_REPLAY;
    }
    context->grant = grant;
    return EDGEAUTH_SUCCESS;
}

edgeauth_status ea_upload_update(edgeauth_server *server, edgeauth_context *context, const ea_message *request,
                                 edgeauth_reply *reply)
{
    edgeauth_status status = replace_grant(server, context, request);
    ea_wipe(request->writable_payload, request->payload.length);
    reply->code = EA_CREATED;
    if (status != EDGEAUTH_SUCCESS) {
        ea_reply_hints(server, reply);
    }
    return status;
}
