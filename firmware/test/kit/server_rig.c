#include "kit.h"

struct server_rig server;

static void handle(void *user, const edgeauth_call *call, edgeauth_reply *reply)
{
    CHECK(user == &server);
    server.last_path = format("%s", call->path);
    if (call->method == EDGEAUTH_GET || call->method == EDGEAUTH_FETCH) {
        server.reads++;
        *reply = server.reply;
    } else if (call->method == EDGEAUTH_PUT || call->method == EDGEAUTH_POST) {
        server.writes++;
        server.reply.payload = view(writable(call->payload));
        reply->code = CHANGED;
        CHECK_OK(edgeauth_server_notify(server.object, "/lamp"));
    }
}

static void send_from_server(void *user, bytes to, bytes datagram)
{
    CHECK(user == &server && to.length == 1 && datagram.length <= EDGEAUTH_MAX_RESPONSE);
    decode(datagram);
    push_packet(&server.sent, to.data[0], datagram);
}

void server_reset(void)
{
    static const edgeauth_resource resources[] = {
        {.path = "/lamp", .read_scope = "read", .write_scope = "write", .is_observable = true, .handle = handle},
        {.path = "/fan", .read_scope = "read", .is_observable = true, .handle = handle},
        {.path = "/door", .read_scope = "read", .is_observable = true, .handle = handle},
        {.path = "/log", .read_scope = "read", .handle = handle},
    };
    server = (struct server_rig){.from = 1, .reply = {.code = CONTENT, .payload = text("off")}};
    server.config = (edgeauth_server_config){
        .credentials = &issuer.credentials,
        .resources = resources,
        .resource_count = COUNT(resources),
        .context_count = 3,
        .send = send_from_server,
        .user = &server,
    };
}

/* The objects start with noise in them, as they would on a stack. */
void server_start(void)
{
    server.object = (void *)writable(random_bytes(sizeof *server.object)).data;
    server.config.contexts =
        (void *)writable(random_bytes(server.config.context_count * sizeof(edgeauth_context))).data;
    CHECK_OK(edgeauth_server_init(server.object, &server.config, tick()));
    if (!issuer.credentials.is_clockless) {
        CHECK_OK(edgeauth_server_set_date(server.object, tick(), date()));
    }
}

/* It also checks the limit of RFC 9175, section 2.4, for the answer. Other datagrams are notifications. */
edgeauth_status server_take(bytes datagram)
{
    packet **added = &server.sent;
    while (*added != NULL) {
        added = &(*added)->next;
    }
    edgeauth_buffer buffer = writable(datagram);
    server.received = view(buffer);
    server.status = edgeauth_server_receive(server.object, tick(), BYTES_OF(server.from), buffer);
    for (const packet *each = *added; each != NULL; each = each->next) {
        CHECK(each->datagram.length <= 3 * datagram.length + 124);
    }
    return server.status;
}

uint32_t server_poll(void)
{
    uint32_t wait = 0;
    CHECK_OK(edgeauth_server_poll(server.object, tick(), &wait));
    CHECK(wait > 0 && wait <= 3600 * SECOND);
    return wait;
}

message server_next(void)
{
    return decode(pop_packet(&server.sent).datagram);
}

bytes server_memory(void)
{
    bytes contexts = {(const uint8_t *)server.config.contexts, server.config.context_count * sizeof(edgeauth_context)};
    return JOIN(BYTES_OF(*server.object), contexts);
}

/* The answer comes last, after any notifications to evicted clients. Those stay in server.sent. */
message exchange(message request)
{
    server_take(encode(request));
    CHECK(server.sent != NULL);
    packet **last = &server.sent;
    while ((*last)->next != NULL) {
        last = &(*last)->next;
    }
    CHECK_INT((*last)->to, server.from);
    message answer = decode(pop_packet(last).datagram);
    CHECK_BYTES(answer.token, request.token);
    CHECK(request.type == CON ? answer.type == ACK && answer.id == request.id : answer.type == NON);
    return answer;
}

message upload_of(bytes encoded, const char *changes)
{
    bytes payload = cbor("{1: h'%s', 40: h'%s', 43: h'07'}", hex(encoded), hex(random_bytes(8)));
    message request = with_number(request_for(EDGEAUTH_POST, "authz-info"), CONTENT_FORMAT, ACE_CBOR);
    return with_payload(request, cbor_change(payload, changes));
}

bytes server_cnonce(void)
{
    return cbor_lookup(exchange(request_for(EDGEAUTH_GET, "lamp")).payload, 39);
}

caller caller_from(token access, message upload_request, message receipt)
{
    CHECK_INT(receipt.code, CREATED);
    CHECK(number_option(receipt, CONTENT_FORMAT) == ACE_CBOR && number_option(receipt, MAX_AGE) == -1);
    bytes nonce1 = cbor("h'%s'", hex(cbor_lookup(upload_request.payload, 40)));
    bytes nonce2 = cbor("h'%s'", hex(cbor_lookup(receipt.payload, 42)));
    session keys = {
        .secret = access.secret,
        .salt = JOIN(cbor("h''"), nonce1, nonce2),
        .client_id = cbor_lookup(receipt.payload, 44),
        .server_id = cbor_lookup(upload_request.payload, 43),
    };
    return (caller){.access = access, .keys = keys};
}

caller upload(token access)
{
    message request = upload_of(access.encoded, "");
    return caller_from(access, request, exchange(request));
}

caller log_in(token access)
{
    caller who = upload(access);
    CHECK(is_served(&who));
    return who;
}

message protect(caller *who, message request)
{
    return protect_request(&who->keys, request, plaintext_of(request), who->next_partial_iv++);
}

message ask(caller *who, message request)
{
    message answer = exchange(protect(who, request));
    return open_response(&who->keys, answer, who->next_partial_iv - 1);
}

bool is_served(caller *who)
{
    message answer = exchange(protect(who, request_for(EDGEAUTH_GET, "nothing")));
    if (option_of(answer, OSCORE).data == NULL) {
        return false;
    }
    open_response(&who->keys, answer, who->next_partial_iv - 1);
    return true;
}
