// A full piece of a `set` or a `map` refuses new keys. From the marks that they leave, the controller estimates how
// many there were. refusals.py is that side.

// The marks are 4 rows of 20 bits. A refused key sets one bit, each half as often as the one below it.
#define REFUSAL_MARKS 1999:1920
#define REFUSED_ROW   106:105
#define REFUSED_LEVEL 18:0

// It gives a piece with nothing but the mark of the packet's key.
control MarkRefusedKey(in visit_t visit, out cells_t mark) {
    apply {
        bit<20> random_bits = 1w1 ++ visit.key[REFUSED_LEVEL];
        bit<80> lowest_bit = (bit<80>)(random_bits & (0 - random_bits));
        mark = (cells_t)((lowest_bit << ((bit<8>)visit.key[REFUSED_ROW] * 20)) ++ 1920w0);
    }
}
