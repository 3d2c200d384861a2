/*
 * keys.pml
 *		The protocol of src/keyring, for spin.  test/t/keys_model.pl runs it.
 *
 * A primary keeps its key in a store outside the key directory.  It rekeys, moves
 * the key once, drops the database, crashes between any two steps, and is lost
 * with its disks.  A second server is restored from any backup that the manual
 * allows, claims the key, follows as a standby, is promoted, and rekeys.
 *
 * WAL is a count of records, and a fact is the position at which it was written.
 * `safe` is the least of three positions: what is archived, what synchronous
 * standbys have flushed, and what is older than the backup window.  So every
 * position from `safe` on is one at which the data must be readable (E7, K5).
 *
 * Not modelled: formulas, rotations, clones, and the attempts within a series.
 *
 *	REKEYS			how many the primary makes: 1 or 2
 *	MOVES			whether it moves the key: 0 or 1
 *	DROPS			whether it drops the database: 0 or 1
 *	COPIES			whether there is a second server: 0 or 1
 *	LISTS			the store lists its shares, as file:DIR does
 *
 * Each of these puts back a fault of version 0.1.0, which the check must find:
 *
 *	OLD_ORDER		a share is found only by its own record, which nothing waits for
 *	CLAIM_DESTROYS	a claim destroys the shares that it has read
 *	NO_GRACE		a drop destroys the key at once
 *	FORGETS			other servers' shares do not count as pending
 */
#define GENERATIONS 3

/* Series 0 is the primary's, 1 is its series after the move, and 2 is the second server's. */
#define ENTRY(series, generation) ((series) * GENERATIONS + (generation) - 1)
#define SERIES(entry) ((entry) / GENERATIONS)
#define GENERATION(entry) ((entry) % GENERATIONS + 1)
#define FIRST_OF_SECOND (2 * GENERATIONS)
#define ENTRIES (3 * GENERATIONS)

#define HAS(position, fact) ((fact) != 0 && (fact) <= (position))
#define NEWEST(position) (HAS(position, complete[3]) -> 3 : (HAS(position, complete[2]) -> 2 : 1))
#define IS_OPEN(position, entry) (HAS(position, stored[entry]) && !HAS(position, gone[entry]))
#define RECORD(fact) wal++; fact = wal

mtype = {ABSENT, TENTATIVE, IN_USE, RETIRED};
mtype = {IDLE, PUT, CONFIRM, NOTE, CLEAN, DELETE, NOTE_GONE, REMOVE};
mtype = {UNBORN, RESTORED, STANDBY, PROMOTED, REKEYED};

bool share[ENTRIES];

byte wal = 1, safe = 1;
byte complete[GENERATIONS + 1], stored[FIRST_OF_SECOND], gone[FIRST_OF_SECOND];

/* The primary.  A crash takes `step`, `fresh` and `old`. */
mtype file[FIRST_OF_SECOND] = ABSENT;
mtype step = IDLE;
byte fresh, old;
bool moved, lost, announced, dropped, grace_over;

/* The second server.  `known` holds the primary's entries that it lists as foreign. */
mtype second = UNBORN;
byte replayed, own;
bool known[FIRST_OF_SECOND];

hidden byte i, j, last, position, found, key_is_reachable, erasure_is_true, pending, held, series;

/* found = an entry that a search from `at` finds and that opens the data there, or ENTRIES. */
inline search(at)
{
	found = ENTRIES;
	for (i : 0 .. FIRST_OF_SECOND - 1) {
		last = ENTRY(SERIES(i), NEWEST(at));
		for (j : i .. last) {
#ifdef OLD_ORDER
			found = (HAS(at, stored[i]) && j == i && share[j] -> j : found)
#else
			found = (IS_OPEN(at, i) && share[j] -> j : found)
#endif
		}
	}
}

/* No state loses the key, until a grace that was announced is over. */
inline check_key()
{
	key_is_reachable = lost;
	for (i : 0 .. FIRST_OF_SECOND - 1) {
		key_is_reachable = key_is_reachable || (file[i] == IN_USE && share[i])
	}
	for (position : safe .. wal) {
		search(position);
		key_is_reachable = key_is_reachable && found != ENTRIES
	}

	/* Once the second server has rekeyed, and the first is lost, the old backups are given up. */
	key_is_reachable = key_is_reachable || (dropped && grace_over) || (lost && second == REKEYED);
	assert(key_is_reachable);
	key_is_reachable = own == 0 || second == REKEYED ||
		(share[ENTRY(2, own)] && own <= NEWEST(replayed));
	assert(key_is_reachable)
}

/* What a restart would load, and where keys go. */
inline load()
{
	held = GENERATIONS;
	series = 0;
	for (i : 0 .. FIRST_OF_SECOND - 1) {
		held = (file[i] != ABSENT && file[i] != RETIRED && share[i] && GENERATION(i) < held -> GENERATION(i) : held);
		series = (file[i] == IN_USE -> SERIES(i) : series)
	}
}

inline begin_settling()
{
	for (i : 0 .. FIRST_OF_SECOND - 1) {
		if
		:: file[i] != ABSENT && stored[i] == 0 -> RECORD(stored[i])
		:: else
		fi
	}
	step = (file[fresh] == IN_USE -> NOTE : PUT);
	file[fresh] = (file[fresh] == IN_USE -> IN_USE : TENTATIVE)
}

#define SERIES_IS_SAFE(entry) (HAS(safe, stored[ENTRY(SERIES(entry), 1)]) || \
	HAS(safe, stored[ENTRY(SERIES(entry), 2)]) || HAS(safe, stored[ENTRY(SERIES(entry), 3)]))

#ifdef OLD_ORDER
#define IS_SPARED(entry) false
#else
#define IS_SPARED(entry) (file[entry] != RETIRED && stored[entry] != 0 && \
	SERIES(entry) != SERIES(fresh) && !SERIES_IS_SAFE(fresh))
#endif

#define CLEAN_UP(entry) \
	:: d_step { !lost && step == CLEAN && entry != fresh && file[entry] != ABSENT && !IS_SPARED(entry) -> \
		old = entry; file[old] = RETIRED; step = DELETE; check_key() }

#ifdef NO_GRACE
#define IS_DUE (announced && dropped)
#else
#define IS_DUE (announced && dropped && grace_over)
#endif

/* The administrator of the second server names one of a lost primary's keys. */
#define DESTROY_BY_NAME(entry) \
	:: d_step { lost && second == REKEYED && known[entry] -> \
		last = ENTRY(SERIES(entry), NEWEST(replayed)); \
		for (j : entry .. last) { known[j] = known[j] || share[j] }; \
		known[entry] = false; share[entry] = false; check_key() }

active proctype system()
{
	d_step { share[0] = true; file[0] = IN_USE; stored[0] = 1 }
end:
	do
	/* Time passes, and machines fail. */
	:: d_step { !lost && safe < wal -> safe++ }
	:: d_step { !lost && step != IDLE -> step = IDLE; fresh = 0; old = 0 }
	:: d_step { COPIES && !lost -> lost = true; step = IDLE; fresh = 0; old = 0; moved = true;
		for (i : 0 .. FIRST_OF_SECOND - 1) { file[i] = ABSENT }
		check_key() }

	/* A rekey's new roots; and settling, for an advance or a move. */
	:: d_step { !lost && step == IDLE && !announced && NEWEST(wal) <= REKEYS ->
		j = NEWEST(wal) + 1; RECORD(complete[j]); check_key() }
	:: d_step { !lost && step == IDLE && !dropped ->
		load(); announced = false; grace_over = false; fresh = ENTRY(series, (NEWEST(safe) > held -> NEWEST(safe) : held)); begin_settling() }
	:: d_step { !lost && step == IDLE && !announced && moved < MOVES ->
		load(); moved = true; fresh = ENTRY(1, held); begin_settling() }
	:: d_step { step == PUT -> share[fresh] = true; step = CONFIRM }
	:: d_step { step == CONFIRM -> file[fresh] = IN_USE; step = NOTE }
	:: d_step { step == NOTE -> step = CLEAN;
		if
		:: stored[fresh] == 0 -> RECORD(stored[fresh])
		:: else
		fi;
		check_key() }
	CLEAN_UP(0) CLEAN_UP(1) CLEAN_UP(2) CLEAN_UP(3) CLEAN_UP(4) CLEAN_UP(5)
	:: d_step { step == DELETE -> share[old] = false; step = NOTE_GONE; check_key() }
	:: d_step { step == NOTE_GONE -> step = REMOVE;
		if
		:: gone[old] == 0 -> RECORD(gone[old])
		:: else
		fi;
		check_key() }
	:: d_step { step == REMOVE -> file[old] = ABSENT; old = 0; step = CLEAN }

	/* The primary reports erasure.  A store that lists nothing cannot show a copy's shares. */
	:: d_step { !lost && step == IDLE && !dropped ->
		pending = false;
		erasure_is_true = true;
		for (i : 0 .. ENTRIES - 1) {
			if
			:: GENERATION(i) >= NEWEST(wal)
			:: GENERATION(i) < NEWEST(wal) && i < FIRST_OF_SECOND ->
				pending = pending || file[i] != ABSENT;
				erasure_is_true = erasure_is_true && !share[i]
			:: else ->
#ifdef LISTS
#ifndef FORGETS
				pending = pending || share[i];
#endif
				erasure_is_true = erasure_is_true && !share[i]
#else
				skip
#endif
			fi
		}
		assert(pending || erasure_is_true) }

	/* A drop is announced, and then commits or is rolled back. */
	:: d_step { DROPS && !lost && step == IDLE && !announced && second == UNBORN -> announced = true }
	:: d_step { !lost && announced && !dropped && !grace_over -> dropped = true }
	:: d_step { announced && !grace_over -> grace_over = true }
	:: d_step { !lost && IS_DUE ->
		for (i : 0 .. FIRST_OF_SECOND - 1) { share[i] = false; file[i] = ABSENT }
		check_key() }

	/* The second server. */
	:: d_step { COPIES && second == UNBORN && !announced -> second = RESTORED; replayed = safe }
	:: d_step { (second == RESTORED || second == STANDBY) && replayed < wal -> replayed++ }
	:: d_step { second == RESTORED && replayed >= safe ->
		search(replayed);
		own = GENERATION(found);
		share[ENTRY(2, own)] = true;
		second = STANDBY;
#ifdef CLAIM_DESTROYS
		share[found] = false;
#endif
		check_key() }
	:: d_step { second == STANDBY && own < NEWEST(replayed) ->
		share[ENTRY(2, NEWEST(replayed))] = true; share[ENTRY(2, own)] = false; own = NEWEST(replayed); check_key() }
	:: d_step { second == STANDBY -> second = PROMOTED;
#ifndef FORGETS
		for (i : 0 .. FIRST_OF_SECOND - 1) { known[i] = IS_OPEN(replayed, i) }
#endif
		skip }
	:: d_step { second == PROMOTED -> second = REKEYED; share[ENTRY(2, own)] = false; check_key() }
	DESTROY_BY_NAME(0) DESTROY_BY_NAME(1) DESTROY_BY_NAME(2)
	DESTROY_BY_NAME(3) DESTROY_BY_NAME(4) DESTROY_BY_NAME(5)

	/* It reports erasure.  Of a move that never reached it, it can know nothing. */
	:: d_step { second == REKEYED ->
		pending = false;
		erasure_is_true = true;
		for (i : 0 .. FIRST_OF_SECOND - 1) {
			pending = pending || known[i];
			held = HAS(replayed, stored[ENTRY(SERIES(i), 1)]) || HAS(replayed, stored[ENTRY(SERIES(i), 2)]) ||
				HAS(replayed, stored[ENTRY(SERIES(i), 3)]);
			erasure_is_true = erasure_is_true && !(share[i] && held && GENERATION(i) <= NEWEST(replayed))
		}
		assert(pending || erasure_is_true) }
	od
}
