#include "kit.h"

/* More polls than this with no wait mean that the client spins. */
#define MAX_POLLS 20

struct client_rig client;

static void send_from_client(void *user, edgeauth_peer to, bytes datagram)
{
    CHECK(user == &client);
    decode(datagram);
    push_packet(&client.sent, (int)to, datagram);
}

void client_reset(void)
{
    client = (struct client_rig){0};
    client.config = (edgeauth_client_config){
        .credentials = &issuer.credentials,
        .token_buffer = new_buffer(320),
        .send_buffer = new_buffer(1100),
        .send = send_from_client,
        .user = &client,
    };
}

void client_start(void)
{
    client.object = (void *)writable(random_bytes(sizeof *client.object)).data;
    CHECK_OK(edgeauth_client_init(client.object, &client.config, tick()));
}

edgeauth_status client_take_bytes(bytes datagram)
{
    edgeauth_buffer buffer = writable(datagram);
    client.received = view(buffer);
    return edgeauth_client_receive(client.object, tick(), EDGEAUTH_PEER_SERVER, buffer);
}

edgeauth_status client_take(message datagram)
{
    return client_take_bytes(encode(datagram));
}

uint32_t client_poll(void)
{
    uint32_t wait = 0;
    for (unsigned polls = 0; wait == 0; polls++) {
        CHECK(polls < MAX_POLLS);
        CHECK_OK(edgeauth_client_poll(client.object, tick(), &wait));
    }
    CHECK(wait <= 3600 * SECOND);
    return wait;
}

bool client_is_silent(void)
{
    client_poll();
    while (client.sent != NULL && decode(client.sent->datagram).type == ACK) {
        pop_packet(&client.sent);
    }
    return client.sent == NULL;
}

bytes client_memory(void)
{
    return JOIN(BYTES_OF(*client.object), view(client.config.token_buffer), view(client.config.send_buffer));
}

static void record(edgeauth_request *request, edgeauth_status status, const edgeauth_response *response)
{
    probe *self = request->user;
    CHECK(response->offset == 0 || response->offset == self->body.length);
    self->status = status;
    self->code = response->code;
    self->body = JOIN(response->offset == 0 ? ABSENT : self->body, response->payload);
    self->results += !response->has_more;
    self->errors += status != EDGEAUTH_SUCCESS;
    if (self->then != NULL) {
        self->then(self, response);
    }
}

probe *new_probe(uint8_t method, const char *path)
{
    probe *added = allocate(sizeof *added);
    added->request = (edgeauth_request){.method = method, .path = path, .on_response = record, .user = added};
    return added;
}

probe *queue(probe *new_request)
{
    CHECK_OK(edgeauth_client_request(client.object, &new_request->request));
    return new_request;
}

probe *start(uint8_t method, const char *path)
{
    return queue(new_probe(method, path));
}

probe *observe(const char *path)
{
    probe *added = new_probe(EDGEAUTH_GET, path);
    added->request.observe = true;
    return queue(added);
}

outgoing client_next(void)
{
    if (client_is_silent() && client.object->pause.due - tick() <= client.object->pause.timeout) {
        elapsed += client_poll();
    }
    CHECK(!client_is_silent());
    packet first = pop_packet(&client.sent);
    outgoing request = {.to = (edgeauth_peer)first.to, .datagram = first.datagram, .outer = decode(first.datagram)};
    request.partial_iv = oscore_option_of(request.outer).partial_iv;
    request.inner = request.outer;
    if (request.partial_iv != NO_PARTIAL_IV) {
        request.keys = request.to == EDGEAUTH_PEER_ISSUER ? issuer_session(request.outer) : client.keys;
        request.inner = open_request(&request.keys, request.outer);
    }
    return request;
}

outgoing next_for_issuer(void)
{
    outgoing request = client_next();
    CHECK_INT(request.to, EDGEAUTH_PEER_ISSUER);
    if (equal(request.keys.client_id, issuer.memory.verified_id)) {
        return request;
    }
    CHECK_OK(client_take_bytes(issuer_answer(request.datagram)));
    return client_next();
}

outgoing next_for_server(void)
{
    outgoing request = client_next();
    for (unsigned count = 0; request.to == EDGEAUTH_PEER_ISSUER; count++) {
        CHECK(count < 100);
        CHECK_OK(client_take_bytes(issuer_answer(request.datagram)));
        request = client_next();
    }
    return request;
}

outgoing next_request(void)
{
    outgoing request = next_for_server();
    if (request.partial_iv == NO_PARTIAL_IV) {
        respond_unprotected(request, receipt_for(request));
        request = client_next();
    }
    CHECK(request.to == EDGEAUTH_PEER_SERVER && request.partial_iv != NO_PARTIAL_IV);
    return request;
}

/* It always has the same nonce2, as an attacker who repeats a receipt would. */
message receipt_for(outgoing upload_request)
{
    bytes payload = upload_request.outer.payload;
    CHECK_BYTES(option_of(upload_request.outer, URI_PATH), text("authz-info"));
    CHECK_INT(number_option(upload_request.outer, CONTENT_FORMAT), ACE_CBOR);
    CHECK_BYTES(cbor_lookup(payload, 1), issuer.last_token.encoded);
    client.uploads++;
    client.keys = (session){
        .secret = issuer.last_token.secret,
        .salt = JOIN(cbor("h''"), cbor("h'%s'", hex(cbor_lookup(payload, 40))), cbor("h'0102030405060708'")),
        .client_id = unhex("abcd"),
        .server_id = cbor_lookup(payload, 43),
    };
    return reply_with(CREATED, cbor("{42: h'0102030405060708', 44: h'abcd'}"));
}

message response_to(outgoing request, message reply)
{
    message outer = in_answer_to(request.outer, reply);
    return protect_response(&request.keys, outer, plaintext_of(reply), request.partial_iv, NO_PARTIAL_IV);
}

message notification_for(outgoing registration, int64_t partial_iv, message reply)
{
    message outer = {.type = CON, .id = (uint16_t)random_below(65536), .token = registration.outer.token};
    return protect_response(&registration.keys, outer, plaintext_of(reply), registration.partial_iv, partial_iv);
}

void respond(outgoing request, message reply)
{
    CHECK_OK(client_take(response_to(request, reply)));
}

void respond_unprotected(outgoing request, message reply)
{
    CHECK_OK(client_take(in_answer_to(request.outer, reply)));
}
