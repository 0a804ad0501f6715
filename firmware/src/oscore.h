/* OSCORE (RFC 8613), with AES-CCM-16-64-128 and HKDF SHA-256. The callers check for replays. */
#ifndef EDGEAUTH_OSCORE_H
#define EDGEAUTH_OSCORE_H

#include "coap.h"

typedef edgeauth_private_oscore ea_oscore;

/* A Partial IV as it is sent, with no leading zeros. It is absent if its length is 0. */
typedef edgeauth_private_id ea_partial_iv;

typedef struct {
    edgeauth_bytes master_secret;
    edgeauth_bytes master_salt;
    edgeauth_bytes id_context; /* Optional. */
    edgeauth_bytes sender_id;
    edgeauth_bytes recipient_id;
} ea_oscore_input;

/* Derives a context (section 3.2). After a failure, the context is wiped. */
edgeauth_status ea_oscore_derive(ea_oscore *context, const ea_oscore_input *input);

/* Reports whether the context has no sequence number left, and must be replaced. */
static inline bool ea_oscore_is_used_up(const ea_oscore *context)
{
    return context->sequence == UINT32_MAX;
}

/* Orders Partial IVs as memcmp does. An absent one is the lowest. */
static inline int ea_partial_iv_compare(const ea_partial_iv *a, const ea_partial_iv *b)
{
    return a->length != b->length ? a->length - b->length : memcmp(a->bytes, b->bytes, a->length);
}

/* Reads the OSCORE option of a message (section 6.1). kid may be absent. A kid context is skipped: a server tells its
 * contexts apart by kid alone. */
edgeauth_status ea_oscore_parse_option(const ea_message *message, ea_partial_iv *partial_iv, edgeauth_bytes *kid);

/* What protects one message, and binds a response to its request (section 7.1). */
typedef struct {
    ea_oscore *context;
    bool is_client;
    ea_partial_iv request;
    ea_partial_iv response; /* Absent for a request, and for a response that uses the request's nonce. */
    size_t plaintext_start;
} ea_protection;

/* To write a protected message (kid_context may be NULL):
 *
 *   1. Write the outer header and any outer options.
 *   2. Call ea_oscore_begin_request or ea_oscore_begin_response, which writes the OSCORE option.
 *   3. Write the inner code, options and payload.
 *   4. Call ea_oscore_finish, which encrypts them. */
void ea_oscore_begin_request(ea_protection *protection, ea_oscore *context, const edgeauth_bytes *kid_context,
                             ea_writer *out);

/* protection must have its context and its request. Without has_partial_iv, the response uses the request's nonce.
 * That is safe for one response only, and only after the request has been entered into the replay window. */
void ea_oscore_begin_response(ea_protection *protection, bool has_partial_iv, ea_writer *out);

edgeauth_status ea_oscore_finish(const ea_protection *protection, ea_writer *out);

/* Decrypts in place, and replaces the code, options and payload of message by the inner ones. */
edgeauth_status ea_oscore_open(const ea_protection *protection, ea_message *message);

#endif
