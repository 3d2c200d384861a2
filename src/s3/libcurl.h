/*
 * libcurl.h
 *		libcurl, which is loaded when first needed.  For this floor only.
 *
 * A server that uses no object store needs neither the library nor, to be built, its headers.
 */
#ifndef SKV_S3_LIBCURL_H
#define SKV_S3_LIBCURL_H

/* Earlier versions leave some of a request's headers out of its signature. */
#define SKV_LEAST_LIBCURL 0x075800

#if __has_include(<curl/curl.h>) && !defined(SKV_WITHOUT_LIBCURL)
#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>
#if LIBCURL_VERSION_NUM >= SKV_LEAST_LIBCURL
#define SKV_WITH_LIBCURL
#endif
#endif

#ifdef SKV_WITH_LIBCURL

#define SKV_CURL_FUNCTIONS(F)                                                                      \
	F(version_info)                                                                                \
	F(global_init_mem)                                                                             \
	F(easy_init)                                                                                   \
	F(easy_setopt)                                                                                 \
	F(easy_getinfo)                                                                                \
	F(easy_strerror)                                                                               \
	F(easy_cleanup)                                                                                \
	F(slist_append)                                                                                \
	F(slist_free_all)                                                                              \
	F(multi_init)                                                                                  \
	F(multi_setopt)                                                                                \
	F(multi_add_handle)                                                                            \
	F(multi_remove_handle)                                                                         \
	F(multi_perform)                                                                               \
	F(multi_poll)                                                                                  \
	F(multi_info_read)

#define SKV_CURL_MEMBER(name) __typeof__ (&curl_##name)(name);

typedef struct SkvCurl
{
	SKV_CURL_FUNCTIONS(SKV_CURL_MEMBER)
} SkvCurl;

extern SkvCurl skv_curl;

#endif

/* Fills in skv_curl, once.  Returns NULL, or else a sentence that says why it cannot. */
extern const char *skv_load_libcurl(void);

#endif
