/* OSCORE (RFC 8613), with AES-CCM-16-64-128 and HKDF SHA-256. The callers check for replays. */
#ifndef EDGEAUTH_OSCORE_H
#define EDGEAUTH_OSCORE_H

#include "coap.h"

typedef edgeauth_private_oscore ea_oscore;

#define EA_NO_PARTIAL_IV UINT64_MAX

typedef struct {
    edgeauth_bytes master_secret;
    edgeauth_bytes master_salt;
    edgeauth_bytes id_context; /* Optional. */
    edgeauth_bytes sender_id;
    edgeauth_bytes recipient_id;
} ea_oscore_input;

/* Derives a context (section 3.2). After a failure, the context is wiped. */
edgeauth_status ea_oscore_derive(ea_oscore *context, const ea_oscore_input *input);

edgeauth_bytes ea_oscore_id(const edgeauth_private_id *id);

/* Reports whether the context has no sequence number left, and must be replaced. */
bool ea_oscore_is_used_up(const ea_oscore *context);

/* The value of the OSCORE option (section 6.1). Each member may be absent. */
typedef struct {
    uint64_t partial_iv;
    edgeauth_bytes kid_context;
    edgeauth_bytes kid;
} ea_oscore_option;

edgeauth_status ea_oscore_parse_option(edgeauth_bytes value, ea_oscore_option *option);

/* A message that is being protected. To write one:
 *
 *   1. Write the outer header and any outer options.
 *   2. Call ea_oscore_begin_request or ea_oscore_begin_response, which writes the OSCORE option.
 *   3. Write the inner code, options and payload.
 *   4. Call ea_oscore_finish, which encrypts them. */
typedef struct {
    ea_oscore *context;
    bool is_request;
    uint64_t request_partial_iv;
    uint64_t own_partial_iv; /* EA_NO_PARTIAL_IV for a response that uses the request's nonce. */
    size_t plaintext_start;
} ea_oscore_draft;

void ea_oscore_begin_request(ea_oscore_draft *draft, ea_oscore *context, edgeauth_bytes kid_context, ea_writer *out);

/* Without has_partial_iv, the response uses the request's nonce. That is safe for one response only, and only after
 * the request has been entered into the replay window. */
void ea_oscore_begin_response(ea_oscore_draft *draft, ea_oscore *context, uint64_t request_partial_iv,
                              bool has_partial_iv, ea_writer *out);

edgeauth_status ea_oscore_finish(const ea_oscore_draft *draft, ea_writer *out);

/* These decrypt in place, and replace the code, options and payload of message by the inner ones. */
edgeauth_status ea_oscore_open_request(const ea_oscore *context, uint64_t partial_iv, ea_message *message);
edgeauth_status ea_oscore_open_response(const ea_oscore *context, uint64_t request_partial_iv, uint64_t partial_iv,
                                        ea_message *message);

#endif
