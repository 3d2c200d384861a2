/*
 * deliver.h
 *		Handing an output plugin real rows, in place of images and version tuples.
 */
#ifndef SKV_DECODING_DELIVER_H
#define SKV_DECODING_DELIVER_H

#include "replication/logical.h"

/* Steps in between the reorder buffer and the plugin, unless that is done already. */
extern void skv_deliver_images(LogicalDecodingContext *decoding);

#endif
