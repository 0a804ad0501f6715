#include "harness.h"

#if defined EDGEAUTH_KEY
#define BUILT_IN EDGEAUTH_SERVER_CREDENTIALS
#elif defined EDGEAUTH_PSK
#define BUILT_IN EDGEAUTH_CLIENT_CREDENTIALS
#endif

#ifdef BUILT_IN
static const edgeauth_credentials built_in = BUILT_IN;
#endif

edgeauth_status load_credentials(edgeauth_bytes file, edgeauth_credentials *credentials)
{
#ifdef BUILT_IN
    (void)file;
    *credentials = built_in;
    return EDGEAUTH_SUCCESS;
#else
    return MEASURE(edgeauth_credentials_parse(file, credentials));
#endif
}
