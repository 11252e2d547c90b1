// Where the keyed kinds keep a key. hashing.py does the same in Python.

// A policy's key: how many fields it has, and below that the fields, in 32 bits each.
typedef bit<192> key_t;

// Odd, and with no pattern.
#define MIXER 192w0x9e3779b97f4a7c15f39cc0605cedc8341082276bf3a27251

// It multiplies and shifts, since CRCs are linear: keys that collide in one row of a sketch would collide in all.
control HashKey(in key_t key, out bit<128> hashed) {
    apply {
        key_t mixed = key * MIXER;
        mixed = (mixed ^ (mixed >> 96)) * MIXER;
        mixed = (mixed ^ (mixed >> 96)) * MIXER;
        hashed = (bit<128>)(mixed >> 64);
    }
}

// The top bits of `visit.key` pick one of so many places. The bits below them are the kind's.
#define KEY_PLACE 127:108
#define PLACE(visit, places) (bit<16>)((bit<64>)visit.key[KEY_PLACE] * (places) >> 20)
