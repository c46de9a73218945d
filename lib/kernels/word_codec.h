#pragma once

#include "parity.h"

namespace gr::sumcomp::kernel {

/**
 * What a block's checksum is made with: its polynomial is evaluated at `point`, and `pad` is added.
 * Both count modulo check_prime. The key of a sum has the nodes' point, and the sum of their pads.
 */
struct check_key {
    uint64_t point, pad;
};

inline constexpr uint64_t check_prime = (uint64_t{ 1 } << 61) - 1;

/// The key for senders that are not known. It has no pad, and follows from the block's name alone.
check_key open_key(uint64_t round, uint64_t block);

/**
 * Blocks of words as symbols whose sum decodes to the sums of the words.
 *
 * A block is: the words' digits, lowest first; the checksum's digits; parity; presence.
 */
class word_codec
{
public:
    static constexpr int64_t invalid_word = INT64_MIN;

    /// `block_words` of 0 takes as many as fit. `fec` is a scheme of parity::make, or empty.
    word_codec(ring_code::sptr code, int bits, bool is_signed, const std::string& fec, bool check,
               int block_words);

    size_t block_words() const { return d_block_words; }
    size_t block_symbols() const { return coded_symbols() + d_presence; }
    size_t word_symbols() const { return d_word_digits; }

    faults encode(const int64_t* words, check_key key, sample* symbols) const;
    /// Returns the number of nodes in the sums, or 0 for a failed block, whose sums are invalid.
    int decode(const sample* samples, int num_nodes, check_key key, int64_t* sums) const;
    /// Turns a sum of just so many nodes that passes under one key into one that passes under
    /// another. Its words keep their samples, but for those that were in error. Returns false,
    /// and changes nothing, if it does not pass.
    bool rekey(sample* samples, int num_nodes, check_key from, check_key to) const;

private:
    size_t words_symbols() const { return d_block_words * d_word_digits; }
    size_t data_symbols() const { return words_symbols() + d_check_digits; }
    size_t coded_symbols() const { return data_symbols() + d_parity_symbols; }
    /// Writes `count` digits for each of n numbers.
    void split(const int64_t* numbers, size_t n, size_t count, int32_t* digits) const;
    void write_checksum(const int64_t* words, int num_nodes, check_key key, int32_t* digits) const;
    /// Appends the parity to one node's digits, and writes the symbols from number `first` on.
    void modulate(int32_t* digits, size_t first, sample* symbols) const;
    int count_nodes(const sample* presence) const;
    /// As decode(), but it gives the digits' sums too, and counts the words from the least.
    int read(const sample* samples, int num_nodes, check_key key, int32_t* digits,
             int64_t* sums) const;

    ring_code::sptr d_code;
    uint32_t d_base;
    int64_t d_least, d_greatest;
    std::shared_ptr<const parity> d_parity;
    size_t d_word_digits, d_check_digits = 0, d_parity_symbols = 0, d_presence = 0, d_block_words;
    sample d_presence_symbol;
};

} // namespace gr::sumcomp::kernel
