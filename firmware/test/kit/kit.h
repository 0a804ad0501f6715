/* What the tests and the fuzz targets share.
 *
 * The kit has its own CBOR, CoAP and OSCORE, so that a fault in the library cannot cancel itself out. Every value that
 * it returns has an allocation of exactly its size, for AddressSanitizer, and lives until the next kit_reset. */
#ifndef KIT_H
#define KIT_H

#include "edgeauth_device.h"

#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE __attribute__((format(printf, 1, 2)))

/* ---- check.c: the first failure ends the program ---- */

#define CHECK(condition) ((condition) ? (void)0 : fail_check(__FILE__, __LINE__, #condition))
#define CHECK_INT(got, want) check_int(__FILE__, __LINE__, #got, (long long)(got), (long long)(want))
#define CHECK_BYTES(got, want) check_bytes(__FILE__, __LINE__, #got, got, want)
#define CHECK_OK(status) CHECK_INT(status, EDGEAUTH_SUCCESS)

_Noreturn void fail_check(const char *file, int line, const char *what);
void check_int(const char *file, int line, const char *what, long long got, long long want);
void check_bytes(const char *file, int line, const char *what, edgeauth_bytes got, edgeauth_bytes want);

/* These are printed with a failure. A test with a table sets case_name. */
extern const char *test_name;
extern const char *case_name;

/* Frees all values, and puts the time, the random numbers and every party back to their start. */
void kit_reset(void);

/* ---- ../main.c ---- */

#define TEST(name)                                                                                                     \
    static void name(void);                                                                                            \
    __attribute__((constructor)) static void add_##name(void)                                                          \
    {                                                                                                                  \
        add_test(#name, name);                                                                                         \
    }                                                                                                                  \
    static void name(void)

void add_test(const char *name, void (*run)(void));

/* ---- bytes.c ---- */

typedef edgeauth_bytes bytes;

#define ABSENT ((bytes){NULL, 0})
#define BYTES_OF(object) ((bytes){(const uint8_t *)&(object), sizeof(object)})
#define JOIN(...) join((const bytes[]){__VA_ARGS__}, COUNT(((const bytes[]){__VA_ARGS__})))

void *allocate(size_t size);
void free_all(void);
edgeauth_buffer new_buffer(size_t size);
edgeauth_buffer writable(bytes value);
bytes view(edgeauth_buffer buffer);

PRINTF_LIKE const char *format(const char *pattern, ...);
const char *hex(bytes value);
const char *string_of(bytes value);

/* unhex skips spaces, and stops at any other character that is not a digit. */
bytes unhex(const char *digits);
bytes text(const char *string);
bytes big_endian(uint64_t number, size_t size);
bytes shortest(uint64_t number);
uint64_t number_of(bytes value);
bytes join(const bytes *parts, size_t count);

/* Returns at most length bytes from start on. */
bytes slice(bytes value, size_t start, size_t length);
bytes flip_bit(bytes value, size_t bit);
bool equal(bytes a, bytes b);
bool contains(bytes whole, bytes part);
bool is_zero(bytes value);

/* These are seeded. */
uint32_t random_below(uint32_t limit);
bytes random_bytes(size_t length);
void seed_random(uint64_t seed);

/* ---- diagnostic.c ---- */

/* Encodes diagnostic notation (RFC 8949, section 8), with text in single quotes: {1: 'a', 2: [h'00', <<-1>>]}. */
PRINTF_LIKE bytes cbor(const char *pattern, ...);

/* Returns the content of the byte string under a label, which may be absent. */
bytes cbor_lookup(bytes map, int label);

/* Returns map with the entries in changes added or replaced. The value undefined removes an entry. */
bytes cbor_change(bytes map, const char *changes);

/* ---- message.c: CoAP ---- */

enum {
    CON,
    NON,
    ACK,
    RST
};

enum {
    CREATED = EDGEAUTH_CODE(2, 1),
    CHANGED = EDGEAUTH_CODE(2, 4),
    CONTENT = EDGEAUTH_CODE(2, 5),
    CONTINUE = EDGEAUTH_CODE(2, 31),
    BAD_REQUEST = EDGEAUTH_CODE(4, 0),
    UNAUTHORIZED = EDGEAUTH_CODE(4, 1),
    BAD_OPTION = EDGEAUTH_CODE(4, 2),
    FORBIDDEN = EDGEAUTH_CODE(4, 3),
    NOT_FOUND = EDGEAUTH_CODE(4, 4),
    METHOD_NOT_ALLOWED = EDGEAUTH_CODE(4, 5),
    NOT_ACCEPTABLE = EDGEAUTH_CODE(4, 6),
    TOO_LARGE = EDGEAUTH_CODE(4, 13),
    INTERNAL_ERROR = EDGEAUTH_CODE(5, 0),
    UNAVAILABLE = EDGEAUTH_CODE(5, 3)
};

enum {
    IF_MATCH = 1,
    URI_HOST = 3,
    ETAG = 4,
    OBSERVE = 6,
    URI_PORT = 7,
    OSCORE = 9,
    URI_PATH = 11,
    CONTENT_FORMAT = 12,
    MAX_AGE = 14,
    URI_QUERY = 15,
    ACCEPT = 17,
    BLOCK2 = 23,
    BLOCK1 = 27,
    ECHO = 252,
    REQUEST_TAG = 292
};

#define ACE_CBOR 19
#define MORE 8
#define BLOCK(number, more, exponent) ((number) << 4 | (more) | (exponent))

typedef struct option {
    unsigned number;
    bytes value;
    const struct option *next;
} option;

typedef struct {
    uint8_t type;
    uint8_t code;
    uint16_t id;
    bytes token;
    const option *options; /* In the order of their numbers. */
    bytes payload;
} message;

/* Returns a confirmable request with a new ID and token. path has one segment, and no slash. */
message request_for(uint8_t method, const char *path);
message reply_with(uint8_t code, bytes payload);

/* Returns reply as the piggybacked response to request. */
message in_answer_to(message request, message reply);

message with_option(message original, unsigned number, bytes value);
message with_number(message original, unsigned number, uint64_t value);
message with_payload(message original, bytes payload);

/* These return ABSENT or -1 for an option that is not there. */
bytes option_of(message whole, unsigned number);
int64_t number_option(message whole, unsigned number);

bytes encode(message whole);
message decode(bytes datagram);

/* The code, options and payload, as OSCORE encrypts them. */
bytes plaintext_of(message inner);
message with_plaintext(message outer, bytes plaintext);

/* ---- session.c: OSCORE ---- */

#define NO_PARTIAL_IV (-1)

typedef struct {
    bytes secret;
    bytes salt;
    bytes id_context;
    bytes client_id;
    bytes server_id;
} session;

typedef struct {
    int64_t partial_iv;
    bytes kid_context;
    bytes kid;
} oscore_option;

oscore_option oscore_option_of(message outer);
bytes client_key(const session *keys);
bytes server_key(const session *keys);

/* These keep the header of outer, but for its code. */
message protect_request(const session *keys, message outer, bytes plaintext, int64_t partial_iv);
message protect_response(const session *keys, message outer, bytes plaintext, int64_t request_partial_iv,
                         int64_t partial_iv);
message open_request(const session *keys, message outer);
message open_response(const session *keys, message outer, int64_t request_partial_iv);

bytes encrypt0(bytes key, bytes nonce, bytes protected_header, size_t tag_size, bytes plaintext);
bytes sha256(bytes input);

/* ---- spy.c: stands between the library and PSA ---- */

/* It makes the random numbers seeded, and fails the test if a key and a nonce are ever used together twice. */
extern struct spy {
    unsigned calls;
    unsigned failing_call; /* The call with this number fails. They count from 1. */
    unsigned encryptions;
    int keys;          /* Imported and not destroyed. */
    bytes next_random; /* Used in place of random bytes, as far as it goes. */
    bytes last_key;
    const struct encryption *history;
} spy;

/* ---- issuer.c: the time, and a fake issuer ---- */

#define SECOND 1000U
#define LIFETIME 3600U

/* Milliseconds since kit_reset. The tick wraps around after the first 1.5 seconds of each test. */
extern uint64_t elapsed;
uint32_t tick(void);
uint32_t date(void);

typedef struct {
    bytes encoded;
    bytes key_id;
    bytes secret;
} token;

extern struct issuer {
    edgeauth_credentials credentials; /* For the client and the server. */
    uint32_t lifetime;
    unsigned tokens;
    token last_token;
    bytes last_request;           /* The payload for /token. */
    const char *response_changes; /* For cbor_change. */
    bytes revocation_list;
    bool is_down;

    /* It loses these when it restarts. */
    struct {
        bytes verified_id;
        bytes upload;
        message response;
        bytes last_datagram;
        bytes last_answer;
    } memory;
} issuer;

void issuer_reset(void);

/* Returns a valid token with the scope "read write", but for the changes to its claims. */
token mint(const char *changes);
bytes valid_claims(const token *key);
bytes encrypt_claims(bytes claims, const char *protected_changes, const char *unprotected);

bytes token_hash(bytes encoded);

/* Returns a revocation list with other hashes before and after that of the token. */
bytes list_with(size_t before, bytes encoded, size_t after);

session issuer_session(message request);

/* Answers /token and /revoke/trl. It challenges each new Sender ID with Echo, and follows the client's block size. */
bytes issuer_answer(bytes datagram);

/* ---- link.c: datagrams in flight ---- */

typedef struct packet {
    int to; /* An edgeauth_peer for a packet from the client, or an address for one from the server. */
    bytes datagram;
    struct packet *next;
} packet;

void push_packet(packet **queue, int to, bytes datagram);
packet pop_packet(packet **queue);

/* Percentages. */
extern struct link {
    uint32_t loss;
    uint32_t duplication;
    uint32_t reordering;
} faults;

/* Runs the client, the server and the issuer together. */
void run_for(uint64_t milliseconds);

/* ---- server_rig.c: the library's server, and clients that a test plays ---- */

extern struct server_rig {
    edgeauth_server_config config;
    edgeauth_server *object; /* NULL while it is off. */
    packet *sent;
    uint8_t from;           /* The address of the next datagram. */
    edgeauth_status status; /* For the last datagram. */
    bytes received;         /* The buffer of the last datagram. */

    /* All resources share a handler. /lamp, /fan and /door can be observed, and /log cannot. */
    edgeauth_reply reply;
    unsigned reads;
    unsigned writes;
    const char *last_path;
} server;

typedef struct {
    token access;
    session keys;
    int64_t next_partial_iv;
} caller;

void server_reset(void);

/* Starts the server, or restarts it. */
void server_start(void);
edgeauth_status server_take(bytes datagram);
uint32_t server_poll(void);
message server_next(void);
bytes server_memory(void);

/* Sends a message as it is, and returns the only answer. */
message exchange(message request);

message upload_of(bytes encoded, const char *changes);
bytes server_cnonce(void);
caller caller_from(token access, message upload, message receipt);

/* upload leaves the context unproven, and log_in also makes a request with it. */
caller upload(token access);
caller log_in(token access);

message protect(caller *who, message request);

/* Makes a protected request, and returns the response, which must be protected. */
message ask(caller *who, message request);

/* Reports whether the server still has the caller's context. */
bool is_served(caller *who);

/* ---- client_rig.c: the library's client, and a server that a test plays ---- */

extern struct client_rig {
    edgeauth_client_config config;
    edgeauth_client *object;
    packet *sent;
    bytes received;
    session keys; /* From the last upload that was accepted. */
    unsigned uploads;
} client;

/* A request, and what its callback has seen. */
typedef struct probe {
    edgeauth_request request;
    unsigned results; /* Callbacks without has_more. */
    unsigned errors;
    edgeauth_status status;
    uint8_t code;
    bytes body;
    void (*then)(struct probe *self, const edgeauth_response *response);
} probe;

/* A request that the client has sent. */
typedef struct {
    edgeauth_peer to;
    bytes datagram;
    message outer;
    message inner;
    session keys;
    int64_t partial_iv; /* NO_PARTIAL_IV if it is not protected. */
} outgoing;

void client_reset(void);
void client_start(void);
edgeauth_status client_take(message datagram);
edgeauth_status client_take_bytes(bytes datagram);

/* Polls until the client wants to wait, and returns for how long. */
uint32_t client_poll(void);
bool client_is_silent(void);
bytes client_memory(void);

probe *new_probe(uint8_t method, const char *path);
probe *queue(probe *new_request);
probe *start(uint8_t method, const char *path);
probe *observe(const char *path);

/* Each skips more: client_next only ACKs and the pause before a retry, next_for_server also lets the issuer answer,
 * and next_request also accepts uploads. */
outgoing client_next(void);
outgoing next_for_server(void);
outgoing next_request(void);

/* Lets the issuer challenge the client, and returns the request that follows. */
outgoing next_for_issuer(void);

message receipt_for(outgoing upload_request);
message response_to(outgoing request, message reply);
message notification_for(outgoing registration, int64_t partial_iv, message reply);

/* These expect the client to take the message. */
void respond(outgoing request, message reply);
void respond_unprotected(outgoing request, message reply);

#endif
