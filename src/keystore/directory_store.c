/*
 * directory_store.c
 *		The store file:DIR, which keeps each share in a file of its own.
 *
 * The directory may be a network mount, so it is touched only by a child
 * process.  It is made when the store is chosen and never later: a directory
 * that is missing then is a disk that is not mounted.
 */
#include "postgres.h"

#include <dirent.h>
#include <unistd.h>

#include "keystore/child.h"
#include "keystore/disk.h"
#include "keystore/share_record.h"
#include "keystore/store.h"

#define SHARE_SUFFIX ".share"

typedef struct Request
{
	const char *directory;
	const char *path;
	const SkvKey *share;
	uint64 generation;
} Request;

static int
refuse_place(void)
{
	return skv_child_fail("it lies inside the data directory or a tablespace");
}

static int
make_directory(const void *directory)
{
	if (skv_disk_is_with_data(directory))
		return refuse_place();
	return skv_disk_make_directory(directory) ? SKV_ANSWER_DONE
											  : skv_child_fail("could not make it: %m");
}

static int
absent_or_failed(const Request *request, const char *action)
{
	if (errno == ENOENT && access(request->directory, F_OK) == 0)
		return SKV_ANSWER_ABSENT;
	return skv_child_fail("could not %s the share: %m", action);
}

static int
write_share(const void *argument)
{
	const Request *request = argument;
	SkvShareRecord file;

	skv_share_record_fill(&file, request->generation, request->share);
	if (skv_disk_is_with_data(request->directory))
		return refuse_place();
	if (!skv_disk_create(request->path, skv_bytes(&file, sizeof(file)), NULL))
		return skv_child_fail("could not write the share: %m");
	return SKV_ANSWER_DONE;
}

static int
read_share(const void *argument)
{
	const Request *request = argument;
	SkvShareRecord file;
	size_t size;

	if (!skv_disk_read(request->path, &file, sizeof(file), &size))
		return absent_or_failed(request, "read");
	if (!skv_share_record_is_sound(&file, size))
		return skv_child_fail("the share's file is damaged");
	return skv_child_give(&file.share);
}

static int
destroy_share(const void *argument)
{
	const Request *request = argument;

	return skv_disk_destroy(request->path) ? SKV_ANSWER_DONE : absent_or_failed(request, "destroy");
}

static SkvAnswer
ask(SkvShelf *shelf, int (*work)(const void *), const SkvKey *in, SkvKey *out)
{
	Request request = {shelf->argument,
					   psprintf("%s/%s" SHARE_SUFFIX, shelf->argument, shelf->name), in,
					   shelf->generation};

	return skv_child_ask(work, &request, out, &shelf->failure);
}

static void
directory_check(const char *directory)
{
	const char *failure = "the path is not absolute";

	if (!is_absolute_path(directory) ||
		skv_child_ask(make_directory, directory, NULL, &failure) != SKV_ANSWER_DONE)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("cannot keep keys in directory \"%s\"", directory),
				 errdetail("The store is refused because %s.", failure),
				 errhint("Give an absolute path that the server can write to, outside its data.")));
}

static bool
directory_get(SkvShelf *shelf, SkvKey *share)
{
	return ask(shelf, read_share, NULL, share) == SKV_ANSWER_DONE;
}

static bool
directory_put(SkvShelf *shelf, const SkvKey *share)
{
	return ask(shelf, write_share, share, NULL) == SKV_ANSWER_DONE;
}

static SkvAnswer
directory_remove(SkvShelf *shelf)
{
	return ask(shelf, destroy_share, NULL, NULL);
}

/* A missing directory is a store that is down, which shows in other ways. */
static int
write_names(const void *argument)
{
	const SkvShelf *shelf = argument;
	DIR *directory = opendir(shelf->argument);
	const struct dirent *item;

	if (directory == NULL && errno == ENOENT)
		return SKV_ANSWER_DONE;
	while (directory != NULL && (errno = 0, item = readdir(directory)) != NULL)
	{
		const char *suffix = strchr(item->d_name, '.');
		char path[MAXPGPATH];
		SkvShareRecord file = {0};
		size_t size;

		if (strncmp(item->d_name, shelf->name, strlen(shelf->name)) != 0 || suffix == NULL ||
			strcmp(suffix, SHARE_SUFFIX) != 0)
			continue;
		snprintf(path, sizeof(path), "%s/%s", shelf->argument, item->d_name);
		(void) skv_disk_read(path, &file, offsetof(SkvShareRecord, share), &size);
		(void) skv_child_name_share(file.generation, item->d_name, (int) (suffix - item->d_name));
	}
	return errno == 0 ? SKV_ANSWER_DONE : skv_child_fail("could not read the directory: %m");
}

static List *
directory_list(SkvShelf *shelf)
{
	return skv_child_list(write_names, shelf, &shelf->failure);
}

const SkvStore skv_directory_store = {.check = directory_check,
									  .get = directory_get,
									  .put = directory_put,
									  .remove = directory_remove,
									  .list = directory_list};
