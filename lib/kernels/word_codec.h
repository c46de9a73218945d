#pragma once

#include "parity.h"

namespace gr::sumcomp::kernel {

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
    size_t block_symbols() const { return data_symbols() + parity_symbols() + d_presence; }
    size_t word_symbols() const { return d_word_digits; }

    faults encode(const int64_t* words, uint64_t round, uint64_t block, sample* symbols) const;
    /// Returns the number of nodes in the sums, or 0 for a failed block, whose sums are invalid.
    int decode(const sample* samples, int num_nodes, uint64_t round, uint64_t block,
               int64_t* sums) const;

private:
    size_t data_symbols() const { return d_block_words * d_word_digits + d_check_digits; }
    size_t parity_symbols() const { return d_parity ? d_parity->parity_symbols() : 0; }
    void split(uint64_t number, int32_t* digits, size_t count) const;
    int count_nodes(const sample* presence) const;
    int try_decode(const sample* samples, int num_nodes, uint64_t round, uint64_t block,
                   int64_t* sums) const;

    ring_code::sptr d_code;
    uint32_t d_base;
    int64_t d_least, d_greatest;
    std::shared_ptr<const parity> d_parity;
    size_t d_word_digits, d_check_digits = 0, d_presence = 0, d_block_words;
    sample d_presence_symbol;
};

} // namespace gr::sumcomp::kernel
