/*
 * libcurl.c
 *		Loading libcurl.
 */
#include "postgres.h"

#include <dlfcn.h>
#include <malloc.h>

#include "crypto/secret.h"
#include "s3/libcurl.h"

#ifdef SKV_WITH_LIBCURL

SkvCurl skv_curl;

/*
 * libcurl copies credentials, and would free them as they are.  It takes these two functions
 * unless another extension has set it up first.
 */
static void
wipe_and_free(void *memory)
{
	if (memory != NULL)
		skv_wipe(memory, malloc_usable_size(memory));
	free(memory);
}

static void *
move_and_wipe(void *memory, size_t size)
{
	void *moved = malloc(Max(size, 1));

	if (moved != NULL && memory != NULL)
	{
		memcpy(moved, memory, Min(size, malloc_usable_size(memory)));
		wipe_and_free(memory);
	}
	return moved;
}

static bool
find_functions(void *library)
{
	int missing = 0;

#define FIND(name) missing += (*(void **) &skv_curl.name = dlsym(library, "curl_" #name)) == NULL;
	SKV_CURL_FUNCTIONS(FIND)
	return missing == 0;
}

const char *
skv_load_libcurl(void)
{
	static void *library;
	static bool ready;

	if (ready)
		return NULL;
	if (library == NULL)
		library = dlopen("libcurl.so.4", RTLD_NOW | RTLD_LOCAL);
	if (library == NULL)
		return psprintf("Could not load libcurl, which must be installed: %s.", dlerror());
	if (!find_functions(library) ||
		skv_curl.version_info(CURLVERSION_NOW)->version_num < SKV_LEAST_LIBCURL)
		return "The installed libcurl is older than 7.88.";
	ready = skv_curl.global_init_mem(CURL_GLOBAL_DEFAULT, malloc, wipe_and_free, move_and_wipe,
									 strdup, calloc) == CURLE_OK;
	return ready ? NULL : "Could not initialize libcurl.";
}

#else

const char *
skv_load_libcurl(void)
{
	return "This build of securekv was made without the headers of libcurl 7.88 or later.";
}

#endif
