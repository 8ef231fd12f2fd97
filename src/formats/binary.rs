//! What the binary parsers share.

/// A two's-complement number of one to four bytes.
pub fn signed_little_endian(bytes: &[u8]) -> i32 {
    let left_aligned = bytes.iter().fold(0_u32, |value, byte| (value >> 8) | (u32::from(*byte) << 24));
    (left_aligned as i32) >> (32 - 8 * bytes.len())
}

/// Whether `magic` stands at this place in the file.
pub fn has_at(bytes: &[u8], offset: usize, magic: &[u8]) -> bool {
    bytes.get(offset..).is_some_and(|rest| rest.starts_with(magic))
}
