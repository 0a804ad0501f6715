/* The parts of the client. Each calls only those below it:
 *
 *   client.c            takes requests in turn, and sends what each needs next
 *   client_receive.c    decides what follows each response
 *   client_queue.c      holds the requests, and ends or retries them
 *   client_token.c      gets a token, and uploads it
 *   client_blocks.c     splits a request into blocks, and follows the blocks of its response
 *   client_exchange.c   protects, sends and retransmits one message
 */
#ifndef EDGEAUTH_CLIENT_H
#define EDGEAUTH_CLIENT_H

#include "oscore.h"

/* How a message travels. An Echo value goes back only on the channel on which it came (RFC 9175, section 2.3). */
enum {
    EA_CHANNEL_ISSUER, /* To the issuer, with the pre-shared context. */
    EA_CHANNEL_SERVER, /* To the server, with the token's context. */
    EA_CHANNEL_PLAIN   /* To the server, unprotected. Only the upload of a token goes this way. */
};

/* Returns 5 to 12 seconds. It differs from device to device, so that a fleet does not come back all at once. */
static inline uint32_t ea_pause_of(const edgeauth_request *request)
{
    return 5 + (request->state.token[1] & 7U);
}

static inline void ea_client_set_time(edgeauth_client *client, uint32_t now)
{
    client->now = now;
    ea_clock_advance(&client->clock, now);
}

/* message may be NULL. */
edgeauth_response ea_response_of(const ea_message *message);

/* Passes a response or an error to the application. That comes last, because the callback may reuse the request. */
void ea_queue_deliver(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                      const edgeauth_response *response);

/* Gives up on a request. refusal may be NULL. If only the renewal of a token that is still valid has failed, the
 * request that caused it goes on with the old context. */
void ea_queue_fail(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                   const ea_message *refusal);

/* Lets edgeauth_client_poll send the request again, unless it has been tried too often. Then it gives up on the
 * request, and returns false. */
bool ea_queue_retry(edgeauth_client *client, edgeauth_request *request, edgeauth_status status,
                    const ea_message *refusal);

/* Starts a request again from its first block. A POST or a PATCH that may have been executed is not repeated. */
void ea_queue_start_again(edgeauth_client *client, edgeauth_request *request, bool may_have_run, edgeauth_status status,
                          const ea_message *refusal);

/* A request message that is being written into the send buffer. */
typedef struct {
    ea_writer out;
    ea_protection protection;
} ea_outgoing;

/* Starts the exchange that is made for request, and writes its message up to the option Observe. */
edgeauth_status ea_exchange_begin(edgeauth_client *client, edgeauth_request *request, uint8_t channel,
                                  bool is_registration, ea_outgoing *message);

/* Writes the Echo option, if the peer has asked for one. */
void ea_exchange_put_echo(edgeauth_client *client, ea_outgoing *message);

edgeauth_status ea_exchange_send(edgeauth_client *client, ea_outgoing *message);

/* Retransmits the message if that is due. It fails when it is time to give up. */
bool ea_exchange_retransmit(edgeauth_client *client);

/* Stops retransmitting, and waits for a separate response. */
void ea_exchange_acknowledged(edgeauth_client *client);

/* Keeps the Echo value of a response for the next request, and reports whether there was one. */
bool ea_exchange_keep_echo(edgeauth_client *client, uint8_t channel, const ea_message *response);

/* Sends an empty ACK or RST. */
void ea_exchange_reply(const edgeauth_client *client, edgeauth_peer to, uint8_t type, uint16_t id);

uint8_t ea_channel_of(const edgeauth_request *request);
ea_oscore *ea_context_of(edgeauth_client *client, uint8_t channel);

/* Makes a request start again from its first block. */
void ea_blocks_restart(edgeauth_client *client, edgeauth_request *request);

/* Sends the next message of a request. */
edgeauth_status ea_blocks_send(edgeauth_client *client, edgeauth_request *request);

/* Takes the response to a request's last message, or a notification. It returns:
 *
 *   EDGEAUTH_SUCCESS               response is ready for the application
 *   EDGEAUTH_NEED_MORE        the next block of the request is due
 *   EDGEAUTH_ERR_INTERRUPTED  the resource has changed between two blocks */
edgeauth_status ea_blocks_receive(edgeauth_request *request, const ea_message *message, edgeauth_response *response);

/* Prepares client->token_request. The old token is gone after that, but its context stays in use. */
edgeauth_status ea_token_fetch(edgeauth_client *client);

/* Takes a block of the issuer's response. After the last one, the client has a token and no context. */
edgeauth_status ea_token_receive(edgeauth_client *client, const edgeauth_response *response);

edgeauth_status ea_token_upload(edgeauth_client *client);

/* Takes the server's answer to an upload. After EDGEAUTH_SUCCESS, the client has a context. */
edgeauth_status ea_token_receive_receipt(edgeauth_client *client, const ea_message *message);

/* Keeps the cnonce in a server's hints, if there is one, for the next token request. */
void ea_token_keep_cnonce(edgeauth_client *client, const ea_message *refusal);

/* Wipes the token. */
void ea_token_drop(edgeauth_client *client);

/* Wipes the context with the server. Every request to that server then starts again, and every observation. */
void ea_token_drop_context(edgeauth_client *client);

#endif
