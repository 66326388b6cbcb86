//! The disturbance vectors that attacks on SHA-1 follow, and the conditions that rule them out.
//!
//! Both are from Marc Stevens and Dan Shumow, "Speeding up detection of SHA-1 collision attacks using
//! unavoidable attack conditions", USENIX Security 2017. All else here is derived at compile time.

use Family::{I, II};

#[derive(Clone, Copy)]
enum Family {
    I,
    II,
}

/// A vector by the paper's name for it, such as I(43,0), and its unavoidable bit conditions.
///
/// These are groups of bits of the expanded message. `37_04` is bit 4 of word 37. Each bit must equal
/// the first of its group or, with a minus, differ from it.
type Published = (Family, usize, u32, &'static [&'static [i16]]);

#[rustfmt::skip]
const PUBLISHED: [Published; 32] = [
    (I, 43, 0, &[
        &[37_04, -39_04, 40_29, 41_04, -42_29, -43_04, 44_29, -46_29, -47_29],
        &[58_00, -59_05, -63_30], &[61_01, -62_06],
    ]),
    (I, 44, 0, &[
        &[38_04, -40_04, 40_29, 41_29, 42_04, -43_29, -44_04, 45_29, -47_29, -48_29],
        &[59_00, -60_05, -64_30], &[62_01, -63_06],
    ]),
    (I, 45, 0, &[
        &[35_04, 39_29],
        &[39_04, -41_04, 41_29, 42_29, 43_04, -44_29, -45_04, 46_29, -48_29, -49_29],
        &[60_00, -61_05], &[63_01, -64_06],
    ]),
    (I, 46, 0, &[
        &[36_04, 40_29],
        &[40_04, -42_04, 42_29, 43_29, 44_04, -45_29, -46_04, 47_29, -49_29, -50_29],
        &[61_00, -62_05],
    ]),
    (I, 46, 2, &[
        &[35_01, -36_06], &[39_01, -40_06, -42_06, -44_06, -46_06, -47_01], &[61_02, -62_07],
    ]),
    (I, 47, 0, &[
        &[37_04, 40_29, 41_29],
        &[41_04, -43_04, 43_29, 44_29, 45_04, -46_29, -47_04, 48_29, -50_29, -51_29],
        &[62_00, -63_05],
    ]),
    (I, 47, 2, &[
        &[36_01, -37_06], &[40_01, -41_06, -43_06, -45_06, -47_06, -48_01], &[62_02, -63_07],
    ]),
    (I, 48, 0, &[
        &[35_04, 39_29], &[38_04, 40_29, 41_29, 42_29],
        &[42_04, -44_04, 44_29, 45_29, 46_04, -47_29, -48_04, 49_29, -51_29, -52_29],
        &[63_00, -64_05],
    ]),
    (I, 48, 2, &[
        &[37_01, -38_06], &[41_01, -42_06, -44_06, -46_06, -48_06, -49_01], &[63_02, -64_07],
    ]),
    (I, 49, 0, &[
        &[36_04, 40_29], &[39_04, 41_29, 42_29, 43_29],
        &[43_04, -45_04, 45_29, 46_29, 47_04, -48_29, -49_04, 50_29, -52_29, -53_29],
    ]),
    (I, 49, 2, &[
        &[35_01, -36_06], &[38_01, -39_06, -40_01],
        &[42_01, -43_06, -45_06, -47_06, -49_06, -50_01],
    ]),
    (I, 50, 0, &[
        &[36_04, -37_04, -41_29], &[40_04, 42_29, 43_29, 44_29],
        &[44_04, -46_04, 46_29, 47_29, 48_04, -49_29, -50_04, 51_29, -53_29, -54_29],
    ]),
    (I, 50, 2, &[
        &[36_01, -37_06], &[39_01, -40_06, -41_01],
        &[43_01, -44_06, -46_06, -48_06, -50_06, -51_01],
    ]),
    (I, 51, 0, &[
        &[35_03, 39_28], &[37_04, -38_04, -42_29], &[41_04, 43_29, 44_29, 45_29],
        &[45_04, -47_04, 47_29, 48_29, 49_04, -50_29, -51_04, 52_29, -54_29, -55_29],
    ]),
    (I, 51, 2, &[
        &[35_05, 39_30], &[37_01, 37_06, -38_06], &[40_01, -41_06, -42_01],
        &[44_01, -45_06, -47_06, -49_06, -51_06, -52_01],
    ]),
    (I, 52, 0, &[
        &[38_04, -39_04, -43_29], &[42_04, 44_29, 45_29, 46_29],
        &[46_04, -48_04, 48_29, 49_29, 50_04, -51_29, -52_04, 53_29, -55_29, -56_29],
    ]),
    (II, 45, 0, &[
        &[36_04, 40_29], &[41_04, 43_29, 44_29, 45_29],
        &[47_04, -49_04, 49_29, 50_29, -52_29, -53_29], &[60_00, -61_05], &[63_01, -64_06],
    ]),
    (II, 46, 0, &[
        &[37_04, 40_29, 41_29], &[42_04, 44_29, 45_29, 46_29],
        &[48_04, -50_04, 50_29, 51_29, -53_29, -54_29], &[61_00, -62_05],
    ]),
    (II, 46, 2, &[
        &[36_01, -37_06], &[41_01, -42_06, -43_01], &[47_01, -48_06, -50_06, -51_01],
        &[61_02, -62_07],
    ]),
    (II, 47, 0, &[
        &[35_03, 39_28], &[35_04, 39_29], &[38_04, 40_29, 41_29, 42_29],
        &[43_04, 45_29, 46_29, 47_29], &[49_04, -51_04, 51_29, 52_29, -54_29, -55_29],
        &[62_00, -63_05],
    ]),
    (II, 48, 0, &[
        &[35_30, -36_03, -40_28], &[36_04, 40_29], &[39_04, 41_29, 42_29, 43_29],
        &[44_04, 46_29, 47_29, 48_29], &[50_04, -52_04, 52_29, 53_29, -55_29, -56_29],
        &[63_00, -64_05],
    ]),
    (II, 49, 0, &[
        &[36_30, -37_03, -41_28], &[37_04, 41_29], &[40_04, 42_29, 43_29, 44_29],
        &[45_04, 47_29, 48_29, 49_29], &[51_04, -53_04, 53_29, 54_29, -56_29, -57_29],
    ]),
    (II, 49, 2, &[
        &[36_00, -37_05, -41_30], &[39_01, -40_06, -41_01], &[44_01, -45_06, -46_01],
        &[50_01, -51_06, -53_06, -54_01],
    ]),
    (II, 50, 0, &[
        &[37_30, -38_03, -42_28], &[38_04, 42_29], &[41_04, 43_29, 44_29, 45_29],
        &[46_04, 48_29, 49_29, 50_29], &[52_04, -54_04, 54_29, 55_29, -57_29, -58_29],
    ]),
    (II, 50, 2, &[
        &[37_00, -38_05, -42_30], &[40_01, -41_06, -42_01], &[45_01, -46_06, -47_01],
        &[51_01, -52_06, -54_06, -55_01],
    ]),
    (II, 51, 0, &[
        &[38_30, -39_03, -43_28], &[39_04, 43_29], &[42_04, 44_29, 45_29, 46_29],
        &[47_04, 49_29, 50_29, 51_29], &[53_04, -55_04, 55_29, 56_29, -58_29, -59_29],
    ]),
    (II, 51, 2, &[
        &[38_00, -39_05, -43_30], &[41_01, -42_06, -43_01], &[46_01, -47_06, -48_01],
        &[52_01, -53_06, -55_06, -56_01],
    ]),
    (II, 52, 0, &[
        &[36_04, -38_04], &[39_30, -40_03, -44_28], &[40_04, 44_29], &[43_04, 45_29, 46_29, 47_29],
        &[48_04, 50_29, 51_29, 52_29], &[54_04, -56_04, 56_29, 57_29, -59_29, -60_29],
    ]),
    (II, 53, 0, &[
        &[37_04, -39_04, 40_29], &[41_03, 45_28], &[41_04, 45_29], &[44_04, 46_29, 47_29, 48_29],
        &[49_04, 51_29, 52_29, 53_29], &[55_04, -57_04, 57_29, 58_29, -61_29],
    ]),
    (II, 54, 0, &[
        &[36_04, -38_04, 40_04, -41_29], &[42_03, 46_28], &[42_04, 46_29],
        &[45_04, 47_29, 48_29, 49_29], &[50_04, 52_29, 53_29, 54_29], &[56_04, 58_29, 59_29],
        &[58_04, 62_29],
    ]),
    (II, 55, 0, &[
        &[37_04, -39_04, 40_29, 41_04, -42_29], &[43_03, 47_28], &[43_04, 47_29],
        &[46_04, 48_29, 49_29, 50_29], &[51_04, 53_29, 54_29, 55_29], &[57_04, 59_29],
        &[59_04, 63_29],
    ]),
    (II, 56, 0, &[
        &[38_04, -40_04, 40_29, 41_29, 42_04, -43_29], &[44_03, 48_28], &[44_04, 48_29],
        &[47_04, 49_29, 50_29, 51_29], &[52_04, 54_29, 55_29, 56_29], &[60_04, 64_29],
    ]),
];

/// The two blocks of an attack *meet*: they have the same state, just before these steps if the
/// vector's K is below 50, and otherwise just after them.
pub(crate) const MEETING: core::ops::Range<usize> = 58..65;

/// What the search needs to know of a disturbance vector.
#[derive(Clone, Copy)]
pub(crate) struct Vector {
    /// The exclusive or of a block and its *partner*, with which an attack would pair it.
    pub(crate) difference: [u8; 64],
    /// That of their expanded messages in the steps of [`MEETING`], if they meet before those steps.
    /// If they meet after them, zeros.
    pub(crate) detour: [u32; MEETING.end - MEETING.start],
    /// Filled up with conditions that always hold.
    pub(crate) conditions: [Condition; 15],
}

/// Two bits of the expanded message, by their rank among the [`TESTED`] ones.
#[derive(Clone, Copy)]
pub(crate) struct Condition {
    pub(crate) ranks: [u8; 2],
    /// All ones if the bits must be equal, and all zeros if they must differ.
    pub(crate) equal: u8,
}

pub(crate) static VECTORS: [Vector; 32] = {
    let mut vectors = [derive(PUBLISHED[0]); _];
    let mut at = 1;
    while at < vectors.len() {
        vectors[at] = derive(PUBLISHED[at]);
        at += 1;
    }
    vectors
};

/// For each word of the expanded message, the bits that some condition names.
pub(crate) const TESTED: [u32; 80] = {
    let mut tested = [0; _];
    let mut vectors = PUBLISHED.as_slice();
    while let [vector, rest @ ..] = vectors {
        let mut groups = vector.3;
        while let [group, rest @ ..] = groups {
            let mut bits = *group;
            while let [bit, rest @ ..] = bits {
                tested[bit.unsigned_abs() as usize / 100] |= 1 << (bit.unsigned_abs() % 100);
                bits = rest;
            }
            groups = rest;
        }
        vectors = rest;
    }
    tested
};

/// How many tested bits come before this one.
const fn rank(bit: i16) -> u8 {
    let mut word = bit.unsigned_abs() as usize / 100;
    let mut rank = (TESTED[word] % (1 << (bit.unsigned_abs() % 100))).count_ones() as u8;
    while word > 0 {
        word -= 1;
        rank += TESTED[word].count_ones() as u8;
    }
    rank
}

const fn derive((family, k, b, mut groups): Published) -> Vector {
    let always = Condition { ranks: [0; 2], equal: u8::MAX };
    let mut vector = Vector { difference: [0; _], detour: [0; _], conditions: [always; _] };
    let disturbances = disturbances(family, k, b);
    let mut t = 0;
    while t < MEETING.end {
        // A disturbance is corrected in each of the five steps that follow it.
        let word = disturbances[t + 5]
            ^ disturbances[t + 4].rotate_left(5)
            ^ disturbances[t + 3]
            ^ (disturbances[t + 2] ^ disturbances[t + 1] ^ disturbances[t]).rotate_left(30);
        if t < 16 {
            vector.difference.as_chunks_mut().0[t] = word.to_be_bytes();
        } else if t >= MEETING.start && k < 50 {
            vector.detour[t - MEETING.start] = word;
        }
        t += 1;
    }
    let mut count = 0;
    while let [group, rest @ ..] = groups {
        let mut at = 1;
        while at < group.len() {
            let equal = if group[at] < 0 { 0 } else { u8::MAX };
            vector.conditions[count] =
                Condition { ranks: [rank(group[0]), rank(group[at])], equal };
            count += 1;
            at += 1;
        }
        groups = rest;
    }
    vector
}

/// The vector's words from step -5 on. Its name fixes the 16 from step `k` on, and the rule of the
/// message expansion gives the others.
const fn disturbances(family: Family, k: usize, b: u32) -> [u32; 85] {
    let mut words = [0_u32; _];
    let mut t = 5 + k;
    words[t + 15] = 1 << b;
    if matches!(family, II) {
        words[t + 1] = words[t + 15].rotate_right(1);
        words[t + 3] = words[t + 1];
    }
    while t > 0 {
        t -= 1;
        words[t] = words[t + 16].rotate_right(1) ^ words[t + 13] ^ words[t + 8] ^ words[t + 2];
    }
    t = 5 + k + 16;
    while t < words.len() {
        words[t] = (words[t - 3] ^ words[t - 8] ^ words[t - 14] ^ words[t - 16]).rotate_left(1);
        t += 1;
    }
    words
}
