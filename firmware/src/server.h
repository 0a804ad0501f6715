/* The parts of the resource server. Each calls only those below it:
 *
 *   server.c            receives datagrams, and decrypts requests
 *   server_upload.c     /authz-info
 *   server_contexts.c   the table of security contexts, and their replay windows
 *   server_observe.c    observations and notifications
 *   server_reply.c      admits a request, runs its handler, and writes the response
 */
#ifndef EDGEAUTH_SERVER_H
#define EDGEAUTH_SERVER_H

#include "oscore.h"

typedef edgeauth_private_observation ea_observation;

/* The server's blocks have at most 128 bytes. That keeps each response within what RFC 9175, section 2.4, allows for
 * an address that may be forged. */
#define EA_SERVER_BLOCK_EXPONENT 3
#define EA_SERVER_BLOCK_SIZE EA_BLOCK_SIZE(EA_SERVER_BLOCK_EXPONENT)

/* A response before it is encoded. */
typedef struct {
    ea_header header; /* Its code is not used. */
    edgeauth_reply reply;
    bool is_notification;     /* It has the option Observe. */
    int32_t block2;           /* The block that was asked for, or -1. */
    ea_protection protection; /* Its context is NULL for an unprotected response. */
} ea_answer;

/* Returns the resource at a path, whose query is ignored, or NULL. */
const edgeauth_resource *ea_reply_find(const edgeauth_server *server, const char *path);

/* Checks a call against the context's token, and runs the handler. It returns why it did not, and sets reply->code in
 * any case. resource may be NULL. */
edgeauth_status ea_reply_run(edgeauth_server *server, const edgeauth_context *context,
                             const edgeauth_resource *resource, const edgeauth_call *call, edgeauth_reply *reply);

/* Makes reply a 4.01 with creation hints, which are written to server->payload. */
void ea_reply_hints(edgeauth_server *server, edgeauth_reply *reply);

/* Encodes an answer into EDGEAUTH_MAX_RESPONSE bytes, and returns its length, or 0 if PSA has failed.
 * See ea_oscore_begin_response for has_partial_iv. */
size_t ea_reply_encode(ea_answer *answer, bool has_partial_iv, uint8_t *datagram);

/* Sends a datagram, unless it is empty. */
void ea_reply_send(const edgeauth_server *server, const edgeauth_bytes *to, const uint8_t *datagram, size_t length);

/* Starts, replaces or ends the observation that answer belongs to, and reports whether there is one now. resource is
 * NULL to end it. */
bool ea_observe_set(edgeauth_context *context, const ea_answer *answer, const edgeauth_resource *resource);

/* Handles an ACK or a RST, and reports whether it was for a notification of this context. */
bool ea_observe_receive_reply(edgeauth_context *context, const ea_header *header);

/* Sends the notifications that are due, and lowers *wait to the milliseconds until the next. */
void ea_observe_poll(edgeauth_server *server, edgeauth_context *context, uint32_t *wait);

/* Ends all observations of a context with a last notification. */
void ea_observe_end_all(edgeauth_server *server, edgeauth_context *context, uint8_t code);

/* Returns the context with this Recipient ID, or NULL. */
edgeauth_context *ea_contexts_find(const edgeauth_server *server, const edgeauth_bytes *recipient_id);

/* Returns a wiped context for a new upload of the token whose key has key_id. */
edgeauth_context *ea_contexts_take(edgeauth_server *server, const edgeauth_bytes *key_id);

/* Wipes the contexts whose tokens have expired or been revoked. */
void ea_contexts_remove_invalid(edgeauth_server *server);

/* Enters an authentic request into the replay window, and marks the context as in use. It fails for a replay. */
bool ea_contexts_accept(edgeauth_server *server, edgeauth_context *context, uint32_t sequence);

/* These answer a POST to /authz-info, and may write the payload of reply to server->payload. The first is for an
 * unprotected one, which sets up a context. The second is for one that came over a context, and replaces its token. */
edgeauth_status ea_upload_set_up(edgeauth_server *server, const ea_message *request, edgeauth_reply *reply);
edgeauth_status ea_upload_update(edgeauth_server *server, edgeauth_context *context, const ea_message *request,
                                 edgeauth_reply *reply);

#endif
