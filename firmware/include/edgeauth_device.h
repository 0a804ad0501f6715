/*
 * edgeauth for microcontrollers: an ACE client and resource server (RFC 9200) for the OSCORE profile (RFC 9203).
 *
 * Most firmware needs one of two parts:
 *
 *   edgeauth_client_*    gets a token, and makes requests and observations with it
 *   edgeauth_server_*    serves resources to clients that have a token
 *
 * Firmware that has its own CoAP, OSCORE or DTLS needs only the ACE messages and edgeauth_verifier_*.
 *
 * These rules hold for every function:
 *
 *   - Call psa_crypto_init() first. The PSA random generator must have a true source of entropy.
 *   - The caller owns all memory. Members named "state" and the members of edgeauth_client, edgeauth_server,
 *     edgeauth_context and edgeauth_verifier are private. Do not move or copy these after they are initialized.
 *   - A pointer must not be NULL unless its comment allows that.
 *   - "now" is a tick in milliseconds. It may start anywhere and wrap around, but must not go back, and must go on
 *     counting while the device sleeps. Each object needs a tick at least every 49 days.
 *   - A received datagram is decrypted in place, so its buffer is changed.
 *   - Nothing blocks and nothing is locked. Use each object from one thread at a time.
 */
#ifndef EDGEAUTH_DEVICE_H
#define EDGEAUTH_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Limits. The first five can be changed, but must be the same for the library and the application. ---- */

/* The bytes of a token's scope. */
#ifndef EDGEAUTH_MAX_SCOPE
#define EDGEAUTH_MAX_SCOPE 128
#endif

/* The bytes of the path and query of a request to a server, percent-encoded. */
#ifndef EDGEAUTH_MAX_PATH
#define EDGEAUTH_MAX_PATH 95
#endif

/* The revoked tokens that a verifier remembers. */
#ifndef EDGEAUTH_MAX_REVOKED
#define EDGEAUTH_MAX_REVOKED 16
#endif

/* The resources that one client can observe on a server. */
#ifndef EDGEAUTH_MAX_OBSERVATIONS
#define EDGEAUTH_MAX_OBSERVATIONS 2
#endif

/* The bytes of a network address. A struct sockaddr_in6 fits. */
#ifndef EDGEAUTH_MAX_ADDRESS
#define EDGEAUTH_MAX_ADDRESS 28
#endif

/* The bytes of a datagram that a server sends. A payload above 128 bytes goes in blocks. */
#define EDGEAUTH_MAX_RESPONSE 180

/* The leading bytes of a token's SHA-256 hash that are kept to recognize it. */
#define EDGEAUTH_TOKEN_HASH_SIZE 8

/* The bytes of the cnonce that a verifier gives out. */
#define EDGEAUTH_CNONCE_SIZE 12

/* The bytes of a Master Salt: enough for a salt of 32 bytes and two nonces of 16. */
#define EDGEAUTH_MAX_MASTER_SALT 68

/* ---- Common types ---- */

typedef enum {
    EDGEAUTH_SUCCESS = 0,
    EDGEAUTH_NEED_MORE = 1, /* No error: the input has been used up. */

    EDGEAUTH_ERR_ARGUMENT = -1,    /* An argument or a setting is not valid. */
    EDGEAUTH_ERR_MALFORMED = -2,   /* The input does not have the required format. */
    EDGEAUTH_ERR_TOO_LARGE = -3,   /* Something does not fit its buffer or one of the limits above. */
    EDGEAUTH_ERR_UNSUPPORTED = -4, /* The input needs another algorithm, profile, option or kind of key. */
    EDGEAUTH_ERR_CRYPTO = -5,      /* A PSA function failed. */
    EDGEAUTH_ERR_DECRYPTION = -6,  /* The message or token was made with another key, or has been altered. */
    EDGEAUTH_ERR_REPLAY = -7,      /* The message, or a newer one in its place, has been received before. */
    EDGEAUTH_ERR_UNEXPECTED = -8,  /* The message belongs to no exchange. */

    EDGEAUTH_ERR_TIMEOUT = -20,        /* No response came. The request may have been executed. */
    EDGEAUTH_ERR_INTERRUPTED = -21,    /* The peer reset the exchange or restarted. It may have been executed. */
    EDGEAUTH_ERR_ISSUER_REFUSED = -22, /* The issuer refused the credentials or the token request. */
    EDGEAUTH_ERR_SERVER_REFUSED = -23, /* The server refused the token. */

    EDGEAUTH_ERR_NO_TOKEN = -40,      /* The request is not protected, or its security context is unknown. */
    EDGEAUTH_ERR_WRONG_ISSUER = -41,  /* The token names another issuer. */
    EDGEAUTH_ERR_NO_DATE = -42,       /* The date has not been set. */
    EDGEAUTH_ERR_EXPIRED = -43,       /* The token has expired, or has no expiry that this server can use. */
    EDGEAUTH_ERR_NOT_YET_VALID = -44, /* The token is from the future. Check both clocks. */
    EDGEAUTH_ERR_CNONCE = -45,        /* The token has no cnonce that this server gave out since it started. */
    EDGEAUTH_ERR_AUDIENCE = -46,      /* The token is for another server. */
    EDGEAUTH_ERR_REVOKED = -47,       /* The token is revoked, or older than a revocation that was forgotten. */
    EDGEAUTH_ERR_WRONG_KEY = -48,     /* An update of access rights is for another security context. */
    EDGEAUTH_ERR_FORBIDDEN = -49,     /* The token allows nothing on this path. */
    EDGEAUTH_ERR_METHOD = -50         /* The token allows only other methods on this path. */
} edgeauth_status;

/* Bytes or text, with no terminator. An optional value is absent if data is NULL. */
typedef struct {
    const uint8_t *data;
    size_t length;
} edgeauth_bytes;

/* Memory for the library to write to. */
typedef struct {
    uint8_t *data;
    size_t size;
} edgeauth_buffer;

/* clang-format off */
/* Initializers: an edgeauth_bytes from a string literal, where "" is absent, and an edgeauth_buffer from an array. */
#define EDGEAUTH_TEXT(literal) {sizeof(literal) > 1 ? (const uint8_t *)(literal) : NULL, sizeof(literal) - 1}
#define EDGEAUTH_BUFFER(array) {(array), sizeof(array)}
/* clang-format on */

/* A CoAP code: EDGEAUTH_CODE(2, 5) is 2.05. */
#define EDGEAUTH_CODE(class_, detail) ((class_) << 5 | (detail))
#define EDGEAUTH_IS_SUCCESS(code) ((code) >> 5 == 2)

enum {
    EDGEAUTH_GET = 1,
    EDGEAUTH_POST,
    EDGEAUTH_PUT,
    EDGEAUTH_DELETE,
    EDGEAUTH_FETCH,
    EDGEAUTH_PATCH,
    EDGEAUTH_IPATCH
};

/* The content_format of a message that has none. */
#define EDGEAUTH_NO_FORMAT (-1)

/* ---- Credentials ---- */

typedef struct {
    edgeauth_bytes handle; /* Names the device to the issuer, as the OSCORE ID Context. */
    edgeauth_bytes psk;

    /* The rest is for a resource server. */
    edgeauth_bytes audience;
    edgeauth_bytes issuer;    /* Optional. A token that has an iss claim must have this one. */
    edgeauth_bytes token_url; /* Optional. Sent in creation hints. */
    edgeauth_bytes key;       /* Decrypts tokens. */
    uint32_t cipher;          /* The COSE algorithm of key: 10, 30 or 31. */
    bool is_clockless;        /* Tokens have exi and a cnonce, in place of exp. */
} edgeauth_credentials;

/* clang-format off */
/* Initializers of edgeauth_credentials at file scope, from the header that --out-format c writes. */
#define EDGEAUTH_CLIENT_CREDENTIALS {                                   \
    .handle = {(const uint8_t[])EDGEAUTH_HANDLE, EDGEAUTH_HANDLE_SIZE}, \
    .psk = {(const uint8_t[])EDGEAUTH_PSK, EDGEAUTH_PSK_SIZE},          \
}
#define EDGEAUTH_SERVER_CREDENTIALS {                                   \
    .handle = {(const uint8_t[])EDGEAUTH_HANDLE, EDGEAUTH_HANDLE_SIZE}, \
    .psk = {(const uint8_t[])EDGEAUTH_PSK, EDGEAUTH_PSK_SIZE},          \
    .audience = EDGEAUTH_TEXT(EDGEAUTH_AUDIENCE),                       \
    .issuer = EDGEAUTH_TEXT(EDGEAUTH_ISSUER),                           \
    .token_url = EDGEAUTH_TEXT(EDGEAUTH_TOKEN_URL),                     \
    .key = {(const uint8_t[])EDGEAUTH_KEY, EDGEAUTH_KEY_SIZE},          \
    .cipher = EDGEAUTH_CIPHER,                                          \
    .is_clockless = EDGEAUTH_CLOCKLESS,                                 \
}
/* clang-format on */

/* Reads the file that --out-format cbor writes. The result points into file. Bytes after the file's end are ignored,
 * so file may be a whole page of flash. */
edgeauth_status edgeauth_credentials_parse(edgeauth_bytes file, edgeauth_credentials *credentials);

/* ---- ACE messages. All have Content-Format 19. A parsed message points into its payload. ---- */

typedef enum {
    EDGEAUTH_CNF_OSCORE = 1, /* Input material for OSCORE: id, secret, salt and id_context. */
    EDGEAUTH_CNF_PSK,        /* A pre-shared key for DTLS: id and secret. */
    EDGEAUTH_CNF_KEY_ID      /* Only id, which names the key of an earlier token: an update of access rights. */
} edgeauth_confirmation_kind;

/* The key that a token is bound to. OSCORE's algorithms are always AES-CCM-16-64-128 and HKDF SHA-256. */
typedef struct {
    edgeauth_confirmation_kind kind;
    edgeauth_bytes id;
    edgeauth_bytes secret;
    edgeauth_bytes salt;
    edgeauth_bytes id_context;
} edgeauth_confirmation;

enum {
    EDGEAUTH_PROFILE_DTLS = 1,
    EDGEAUTH_PROFILE_OSCORE = 2
};

/* The payload for /token. Every member is optional. */
typedef struct {
    edgeauth_bytes key_id; /* Asks for an update of access rights, for the key with this id. */
    edgeauth_bytes audience;
    edgeauth_bytes scope; /* Text, such as "read" or "GET:/lamp PUT:/lamp". */
    uint32_t profile;
    edgeauth_bytes cnonce;
} edgeauth_token_request;

edgeauth_status edgeauth_token_request_encode(const edgeauth_token_request *request, edgeauth_buffer out,
                                              size_t *length);

/* The payload of a 2.01 from /token. */
typedef struct {
    edgeauth_bytes token;
    uint32_t expires_in;                /* Seconds. */
    edgeauth_confirmation confirmation; /* All zero in the response to an update. */
} edgeauth_token_response;

edgeauth_status edgeauth_token_response_parse(edgeauth_bytes payload, edgeauth_token_response *response);

/* The payload for /authz-info in the OSCORE profile. An update of access rights has only the token. */
typedef struct {
    edgeauth_bytes token;
    edgeauth_bytes nonce1;
    edgeauth_bytes client_recipient_id;
} edgeauth_upload;

edgeauth_status edgeauth_upload_encode(const edgeauth_upload *upload, edgeauth_buffer out, size_t *length);
edgeauth_status edgeauth_upload_parse(edgeauth_bytes payload, edgeauth_upload *upload);

/* The payload of a 2.01 from /authz-info in the OSCORE profile. */
typedef struct {
    edgeauth_bytes nonce2;
    edgeauth_bytes server_recipient_id;
} edgeauth_receipt;

edgeauth_status edgeauth_receipt_encode(const edgeauth_receipt *receipt, edgeauth_buffer out, size_t *length);
edgeauth_status edgeauth_receipt_parse(edgeauth_bytes payload, edgeauth_receipt *receipt);

/* Writes the Master Salt of an OSCORE context (RFC 9203, section 4.3). An absent salt counts as an empty one. */
edgeauth_status edgeauth_master_salt(const edgeauth_confirmation *material, const edgeauth_upload *upload,
                                     const edgeauth_receipt *receipt, uint8_t salt[EDGEAUTH_MAX_MASTER_SALT],
                                     size_t *length);

/* The payload of a refusal: a server's creation hints, or an issuer's error. Every member is optional. */
typedef struct {
    edgeauth_bytes token_url;
    edgeauth_bytes audience;
    edgeauth_bytes error_description;
    edgeauth_bytes cnonce;
} edgeauth_hints;

edgeauth_status edgeauth_hints_encode(const edgeauth_hints *hints, edgeauth_buffer out, size_t *length);
edgeauth_status edgeauth_hints_parse(edgeauth_bytes payload, edgeauth_hints *hints);

/* ---- Private parts of the objects below ---- */

typedef struct {
    uint32_t seconds; /* Since the object was initialized. */
    uint32_t tick;    /* When the present second began. */
} edgeauth_private_clock;

/* An OSCORE ID or a Partial IV. */
typedef struct {
    uint8_t length;
    uint8_t bytes[7];
} edgeauth_private_id;

typedef struct {
    bool is_set;
    edgeauth_private_id sender_id;
    edgeauth_private_id recipient_id;
    uint8_t sender_key[16];
    uint8_t recipient_key[16];
    uint8_t common_iv[13];
    uint32_t sequence;
} edgeauth_private_oscore;

typedef struct {
    uint32_t due;     /* A tick. */
    uint32_t timeout; /* Milliseconds. */
    uint8_t transmissions;
} edgeauth_private_backoff;

/* ---- The token check ---- */

/* What an accepted token allows, and until when. It holds no secret, and may be copied. */
typedef struct {
    struct {
        uint8_t sequence[8]; /* Big-endian. */
        uint32_t issued;
        uint32_t expires;
        uint8_t hashes[2][EDGEAUTH_TOKEN_HASH_SIZE];
        uint16_t scope_length;
        bool is_aif;
        uint8_t scope[EDGEAUTH_MAX_SCOPE];
    } state;
} edgeauth_grant;

typedef struct {
    const edgeauth_credentials *credentials;
    edgeauth_private_clock clock;
    bool has_date;
    uint32_t date_at_start;
    uint32_t issued_floor;
    uint8_t sequence_floor[8];
    uint32_t revocations;
    uint8_t revoked[EDGEAUTH_MAX_REVOKED][EDGEAUTH_TOKEN_HASH_SIZE];
    uint8_t cnonce_key[16];
} edgeauth_verifier;

/* credentials must stay valid while the verifier is in use. */
edgeauth_status edgeauth_verifier_init(edgeauth_verifier *verifier, const edgeauth_credentials *credentials,
                                       uint32_t now);

/* Sets the date, in seconds since 1970. Until then, a verifier that is not clockless accepts no token. The date must
 * come from a source that an attacker cannot set back. A clockless verifier returns EDGEAUTH_ERR_ARGUMENT. */
edgeauth_status edgeauth_verifier_set_date(edgeauth_verifier *verifier, uint32_t now, uint32_t date);

/* Writes the cnonce that a clockless server must put into its creation hints. */
edgeauth_status edgeauth_verifier_cnonce(edgeauth_verifier *verifier, uint32_t now,
                                         uint8_t cnonce[EDGEAUTH_CNONCE_SIZE]);

/* Decrypts a COSE_Encrypt0 CWT in place, and checks its issuer, lifetime, audience and revocation.
 *
 * The client has proved nothing yet: grant holds only for requests that are protected with the key in confirmation.
 * That key points into token, so wipe token when you are done with it. After an error, grant allows nothing and the
 * decrypted token has been wiped. */
edgeauth_status edgeauth_verifier_open(edgeauth_verifier *verifier, uint32_t now, edgeauth_buffer token,
                                       edgeauth_grant *grant, edgeauth_confirmation *confirmation);

/* Checks that a grant has neither expired nor been revoked. After an error, end the session that it belongs to. */
edgeauth_status edgeauth_verifier_check(edgeauth_verifier *verifier, uint32_t now, const edgeauth_grant *grant);

/* Decides on one request. It is admitted if the grant passes edgeauth_verifier_check, and has either scope or a
 * permission for this method and path. path includes the query, and is percent-encoded. scope may be NULL. */
edgeauth_status edgeauth_verifier_admit(edgeauth_verifier *verifier, uint32_t now, const edgeauth_grant *grant,
                                        uint8_t method, const char *path, const char *scope);

/* The position in a revocation list that arrives in blocks. Set it to all zero before the first block. */
typedef struct {
    struct {
        uint8_t head[9];
        uint8_t head_length;
        uint8_t hash_bytes_left;
        uint8_t hash[EDGEAUTH_TOKEN_HASH_SIZE];
    } state;
} edgeauth_list_reader;

/* Reads the next hash from a block of the issuer's revocation list (RFC 9770), revokes it, and moves block past it.
 * Call it until it returns EDGEAUTH_NEED_MORE. After each EDGEAUTH_SUCCESS, call edgeauth_verifier_check for the grant
 * of every session, because a long list pushes its own first hashes out of the verifier. */
edgeauth_status edgeauth_verifier_revoke_next(edgeauth_verifier *verifier, uint32_t now, edgeauth_list_reader *reader,
                                              edgeauth_bytes *block);

/* Wipes the verifier. */
void edgeauth_verifier_free(edgeauth_verifier *verifier);

/* ---- The client ---- */

typedef enum {
    EDGEAUTH_PEER_ISSUER,
    EDGEAUTH_PEER_SERVER
} edgeauth_peer;

/* A response or a notification, or one block of it. */
typedef struct {
    uint8_t code;
    int32_t content_format;
    edgeauth_bytes payload; /* Valid until the callback returns. */
    uint32_t offset;        /* Of payload in the whole body. At 0, discard any blocks that came before. */
    bool has_more;
} edgeauth_response;

typedef struct edgeauth_request edgeauth_request;

/* A request and all that it points to must stay valid and unchanged until it has ended. */
struct edgeauth_request {
    uint8_t method;
    const char *path;        /* Such as "/lamp" or "/log?since=5", percent-encoded. */
    edgeauth_bytes payload;  /* Optional. */
    uint16_t content_format; /* Of payload. */

    /* Observes the resource until the request is cancelled. The client registers again after silence, after an error
     * and with each new token. It polls a resource that cannot be observed. The method must be EDGEAUTH_GET. */
    bool observe;

    /* Sends the request to the issuer, with the pre-shared key and no token. */
    bool to_issuer;

    /* With EDGEAUTH_SUCCESS, response is authentic, though its code may be an error. With another status, it is empty
     * or the refusal that caused the error, which may be forged and is only good for a log. Unless the request
     * observes, it has ended when has_more is false. The callback may call edgeauth_client_request and
     * edgeauth_client_cancel, and no other client function. */
    void (*on_response)(edgeauth_request *request, edgeauth_status status, const edgeauth_response *response);
    void *user;

    struct {
        edgeauth_request *next;
        edgeauth_private_id registration; /* The Partial IV of the request that notifications are bound to. */
        edgeauth_private_id last_notification;
        uint32_t due; /* In the client's seconds. */
        uint32_t sent;
        uint32_t received;
        uint16_t request_tag;
        uint8_t token[4];
        uint8_t etag[8];
        uint8_t etag_length;
        uint8_t block_exponent;
        uint8_t retries;
        uint8_t failures;
        bool is_registered;
    } state;
};

typedef struct {
    const edgeauth_credentials *credentials;
    edgeauth_bytes audience; /* Optional if the client may use only one. */
    edgeauth_bytes scope;    /* Optional. By default, all that the client may have. */

    /* Holds the issuer's response with the token. 512 bytes are enough for names of up to 64 bytes and any scope that
     * the library's server accepts, and 256 for names and a scope of a few bytes. */
    edgeauth_buffer token_buffer;

    /* Holds the datagram that is being sent. It needs 64 bytes more than the larger of the token and of a request's
     * path and payload (or one block of the payload). */
    edgeauth_buffer send_buffer;

    /* The largest payload of one datagram: a power of two from 16 to 1024, or 0 for 1024. The buffer in which you
     * receive needs 128 bytes more. */
    uint16_t block_size;

    /* ACK_TIMEOUT of RFC 7252 in milliseconds, or 0 for 2000. Raise it on a link with a longer round trip. */
    uint16_t ack_timeout;

    /* Sends a datagram. It may lose it, and must not call the client. */
    void (*send)(void *user, edgeauth_peer to, edgeauth_bytes datagram);
    void *user;
} edgeauth_client_config;

/* A client of one resource server. */
typedef struct {
    edgeauth_request *requests;
    edgeauth_request *current; /* The request that is being worked on, from its token to its last block. */
    struct {
        edgeauth_request *request; /* NULL if no response is awaited. */
        uint8_t channel;
        uint8_t token[4];
        bool is_acknowledged;
        bool has_echo;
        uint16_t id;
        size_t length;
        edgeauth_private_id partial_iv;
        edgeauth_private_backoff backoff;
    } exchange;
    bool is_fetching_token;
    uint8_t block_exponent;
    uint8_t echo_channel;
    uint8_t echo_length;
    uint8_t cnonce_length;
    uint16_t next_id;
    uint16_t next_request_tag;
    int32_t last_acknowledged;
    uint32_t now;
    edgeauth_private_clock clock;
    edgeauth_private_backoff pause; /* No new message is sent until it has run out. */
    uint32_t token_asked;
    uint32_t token_renewal;
    uint32_t token_expiry;
    edgeauth_client_config config;
    edgeauth_token_response token;
    edgeauth_request token_request;
    edgeauth_private_oscore issuer;
    edgeauth_private_oscore server;
    uint8_t nonce1[8];
    uint8_t echo[40];
    uint8_t cnonce[64];
} edgeauth_client;

/* config is copied. What it points to must stay valid while the client is in use. */
edgeauth_status edgeauth_client_init(edgeauth_client *client, const edgeauth_client_config *config, uint32_t now);

/* Queues a request, which edgeauth_client_poll will send. Requests go out one at a time, in order.
 *
 * If the server has lost its context, the client sets up a new one and repeats the request. A POST or a PATCH ends with
 * EDGEAUTH_ERR_INTERRUPTED instead, because an attacker can forge that news after the server has executed it. */
edgeauth_status edgeauth_client_request(edgeauth_client *client, edgeauth_request *request);

/* Ends a request at once, with no callback. A server learns of it when it sends its next notification. */
edgeauth_status edgeauth_client_cancel(edgeauth_client *client, edgeauth_request *request);

/* Handles a datagram. If the issuer and the server have one address, from may be either. An error says why the
 * datagram was dropped, and is only good for a log: requests fail through their callbacks. */
edgeauth_status edgeauth_client_receive(edgeauth_client *client, uint32_t now, edgeauth_peer from,
                                        edgeauth_buffer datagram);

/* Sends what is due. Call it after each of the three functions above, and again within wait milliseconds. */
edgeauth_status edgeauth_client_poll(edgeauth_client *client, uint32_t now, uint32_t *wait);

/* Wipes the client and its token buffer. Its requests end with no callback. */
void edgeauth_client_free(edgeauth_client *client);

/* ---- The resource server ---- */

/* A request that has been admitted. */
typedef struct {
    uint8_t method;
    const char *path; /* With the query, percent-encoded. */
    edgeauth_bytes payload;
    int32_t content_format;
} edgeauth_call;

typedef struct {
    uint8_t code;            /* 4.05 unless the handler sets another. */
    uint16_t content_format; /* Of payload. */
    uint16_t max_age;        /* Seconds, or 0 for CoAP's default of 60. */

    /* The whole body. It is read after the handler has returned, so it must not be on the handler's stack. The
     * handler of a GET runs again for each block. The reply to any other method must fit one block. */
    edgeauth_bytes payload;
} edgeauth_reply;

typedef struct {
    const char *path; /* Without a query, percent-encoded. */

    /* Scopes that open the resource, besides a permission such as GET:/lamp. Either may be NULL. */
    const char *read_scope;  /* For GET and FETCH. */
    const char *write_scope; /* For the other methods. */

    bool is_observable;

    /* It may call edgeauth_server_notify, and no other server function. */
    void (*handle)(void *user, const edgeauth_call *call, edgeauth_reply *reply);
} edgeauth_resource;

typedef struct {
    const edgeauth_resource *resource; /* NULL if the entry is free. */
    edgeauth_private_id registration;
    edgeauth_private_backoff backoff;
    uint16_t id;
    bool has_changed;
    uint8_t block_exponent;
    uint8_t token_length;
    uint8_t token[8];
} edgeauth_private_observation;

/* The security context of one client. */
typedef struct {
    bool is_proven; /* The client has sent a valid request with it. */
    uint8_t key_id_length;
    uint8_t address_length;
    uint8_t response_length;
    uint16_t last_id;
    uint32_t last_used;
    uint32_t window;
    uint32_t highest_sequence;
    uint32_t last_sequence;
    edgeauth_private_oscore oscore;
    edgeauth_private_observation observations[EDGEAUTH_MAX_OBSERVATIONS];
    uint8_t upload_hash[EDGEAUTH_TOKEN_HASH_SIZE];
    uint8_t nonce2[8];
    uint8_t key_id[16];
    uint8_t address[EDGEAUTH_MAX_ADDRESS];
    edgeauth_grant grant;
    uint8_t response[EDGEAUTH_MAX_RESPONSE];
} edgeauth_context;

typedef struct {
    const edgeauth_credentials *credentials;

    const edgeauth_resource *resources;
    size_t resource_count;

    /* At least two. One is always kept for uploads, so n contexts serve n - 1 clients. If one more client proves its
     * key, the least recently active one is evicted, and has to upload its token again. A client that has renewed its
     * token also leaves its old context until that expires, so have a few to spare. */
    edgeauth_context *contexts;
    size_t context_count;

    /* As for a client. */
    uint16_t ack_timeout;

    /* Sends a datagram to an address that edgeauth_server_receive was given. That is a copy, and may not be aligned.
     * It may lose the datagram, and must not call the server. */
    void (*send)(void *user, edgeauth_bytes to, edgeauth_bytes datagram);
    void *user;
} edgeauth_server_config;

typedef struct {
    edgeauth_server_config config;
    uint32_t now;
    uint32_t uses;
    uint16_t next_id;
    edgeauth_list_reader list;
    edgeauth_verifier verifier;
    uint8_t payload[128];                    /* Of a response that no handler makes. */
    uint8_t datagram[EDGEAUTH_MAX_RESPONSE]; /* One that is not kept for a retransmission. */
} edgeauth_server;

/* config is copied. What it points to must stay valid while the server is in use. */
edgeauth_status edgeauth_server_init(edgeauth_server *server, const edgeauth_server_config *config, uint32_t now);

/* As edgeauth_verifier_set_date. */
edgeauth_status edgeauth_server_set_date(edgeauth_server *server, uint32_t now, uint32_t date);

/* Handles a datagram, and sends the response. from is the sender's address, in any form that compares as bytes.
 * The buffer in which you receive must hold the upload of a token, for which 512 bytes are enough, and any request.
 * An error says why the request was refused or dropped, and is only good for a log. */
edgeauth_status edgeauth_server_receive(edgeauth_server *server, uint32_t now, edgeauth_bytes from,
                                        edgeauth_buffer datagram);

/* Records that the resource with this path has changed. edgeauth_server_poll then notifies its observers. */
edgeauth_status edgeauth_server_notify(edgeauth_server *server, const char *path);

/* Takes a block of the revocation list, and ends the contexts of its tokens. To get the list, let a client with the
 * server's credentials observe "/revoke/trl" with to_issuer, and pass on each response that has EDGEAUTH_SUCCESS. */
edgeauth_status edgeauth_server_revoke(edgeauth_server *server, uint32_t now, const edgeauth_response *response);

/* Sends notifications, and ends the contexts of expired tokens. Call it after edgeauth_server_receive and
 * edgeauth_server_notify, and again within wait milliseconds. */
edgeauth_status edgeauth_server_poll(edgeauth_server *server, uint32_t now, uint32_t *wait);

/* Wipes the server and its contexts. */
void edgeauth_server_free(edgeauth_server *server);

#ifdef __cplusplus
}
#endif

#endif
