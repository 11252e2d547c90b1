// A value for each key, as a hash table. A key's hash picks a pair of pieces, and each of those holds up to 19 entries.
//
// An entry has a fingerprint of its key, the time of its write, and the value. Of two entries for one key, the larger
// is thus the later, and wins. To delete a key is to write 0, so that an earlier write cannot bring it back.
//
// Copies of a piece merge by union, so every replica has one lane, which holds all that it knows.

typedef bit<101> entry_t;
#define ENTRY_KEY   100:80  // its top bit is set in every entry, and clear in an empty place
#define ENTRY_TIME  79:32   // the network time, in units of 16 microseconds
#define ENTRY_VALUE 31:0
#define KEY_FINGERPRINT 59:40

// The entries stand in the order in which they came, the latest at the top. The empty places are at the bottom.
typedef bit<1919> entries_t;
#define MAP_ENTRIES 1918:0
#define ENTRY(place) place * 101 + 100:place * 101

// P4 has no loops. So all places are searched at once, by arithmetic that carries nothing from one to the next.
// A *choice* of places has a 1 in the lowest bit of each.
const entries_t WHOLE_ENTRY = (entries_t)~101w0;
const entries_t ALL_PLACES  = ~1919w0 / WHOLE_ENTRY;

// The places whose lowest so many bits are 0. Any other carries a bit out when those are all added to it.
#define LOW_BITS(bits) (ALL_PLACES * ((1919w1 << bits) - 1))
#define ZERO_IN(entries, bits) (~((((entries) & LOW_BITS(bits)) + LOW_BITS(bits)) >> bits) & ALL_PLACES)

// map.py gives this argument.
#define HAS_NO_WINDOW(visit) (visit.arg0 == 1)

// Both results are 0 if the key has no entry.
control FindEntry(in entries_t entries, in bit<21> key, out entries_t place, out entry_t found) {
    apply {
        place = ZERO_IN((entries >> 80) ^ (ALL_PLACES * (entries_t)key), 21);
        // The product has a copy of the entry in every place from its own up.
        entries_t copies = (entries & (place * WHOLE_ENTRY)) * ALL_PLACES;
        found = copies[ENTRY(18)];
    }
}

// Put an entry at the top. It takes the `place` of its key, or else the lowest free one. With none, `place` stays 0.
control PutEntry(inout entries_t entries, inout entries_t place, in entry_t entry, in visit_t visit) {
    apply {
        if (place == 0) {
            entries_t free = ~(entries >> 100) & ALL_PLACES;
            // Without a window nothing expires. So there a key that was deleted makes way for one with a value.
            if (HAS_NO_WINDOW(visit) && entry[ENTRY_VALUE] != 0) {
                free = ZERO_IN(entries, 32);
            }
            place = free & (0 - free);  // its lowest bit
        }
        if (place != 0) {
            // The entries above the place move down by one.
            entries_t below = place - 1;
            entries = (entries & below) | ((entries >> 101) & ~below) | (entry ++ 1818w0);
        }
    }
}

control MergeEntry(inout entries_t entries, in entry_t entry, in visit_t visit) {
    apply {
        if (entry != 0) {
            entries_t place;
            entry_t found;
            FindEntry.apply(entries, entry[ENTRY_KEY], place, found);
            if (entry > found) {
                PutEntry.apply(entries, place, entry, visit);
            }
        }
    }
}

#define MERGE(place) MergeEntry.apply(entries, visit.amount[ENTRY(place)], visit)

// Take in a peer's copy of the piece, which is in `visit.amount`.
control MergeEntries(inout cells_t piece, in visit_t visit) {
    apply {
        entries_t entries = piece[MAP_ENTRIES];
        MERGE(0);  MERGE(1);  MERGE(2);  MERGE(3);  MERGE(4);  MERGE(5);  MERGE(6);  MERGE(7);  MERGE(8);  MERGE(9);
        MERGE(10); MERGE(11); MERGE(12); MERGE(13); MERGE(14); MERGE(15); MERGE(16); MERGE(17); MERGE(18);
        piece = (cells_t)((piece[REFUSAL_MARKS] | visit.amount[REFUSAL_MARKS]) ++ 1w0 ++ entries);
    }
}

#undef MERGE

control ReadOrAssign(inout cells_t piece, inout visit_t visit) {
    apply {
        bit<21> key = 1w1 ++ visit.key[KEY_FINGERPRINT];
        entries_t entries = piece[MAP_ENTRIES];
        entries_t place;
        entry_t earlier;
        entry_t latest;
        FindEntry.apply(visit.earlier[MAP_ENTRIES], key, place, earlier);
        FindEntry.apply(entries, key, place, latest);
        latest = LARGER(latest, earlier);
        visit.reading = latest[ENTRY_VALUE];

        if (visit.assigns == 1) {
            // A write is later than any that this replica has heard of, whatever the clocks say.
            bit<48> time = LARGER((bit<48>)(visit.network_time >> 4), latest[ENTRY_TIME] + 1);
            PutEntry.apply(entries, place, key ++ time ++ visit.value, visit);
            piece = (cells_t)(piece[REFUSAL_MARKS] ++ 1w0 ++ entries);
            // To delete a key that reads 0 anyway is no refusal.
            if (place == 0 && (visit.value | visit.reading) != 0) {
                cells_t mark;
                MarkRefusedKey.apply(visit, mark);
                piece = piece | mark;
            }
        }
    }
}

control MapKeys(in headers_t hdr, inout visit_t visit) {
    apply {
        cells_t before;
        totals.read(before, PIECE(visit));
        cells_t after = before;
        if (visit.from_peer) {
            MergeEntries.apply(after, visit);
        } else {
            ReadOrAssign.apply(after, visit);
        }
        // The amount is added to the piece. It may be below 0, and then wraps.
        visit.amount = after - before;
        visit.urgent = visit.amount != 0;
    }
}
