#include "word_codec.h"

#include "loops.h"
#include "random.h"
#include "require.h"

#include <cfloat>
#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

__extension__ using uint128 = unsigned __int128;

constexpr uint64_t prime = check_prime;
constexpr size_t max_block_symbols = 2048 + 64, uncoded_symbols = 1020;

/// x modulo the prime, for x below 2^124.
uint64_t reduced(uint128 x)
{
    const uint64_t folded = uint64_t(x & prime) + uint64_t(x >> 61);
    const uint64_t again = (folded & prime) + (folded >> 61);
    return again >= prime ? again - prime : again;
}

/// For arguments below 2^62.
uint64_t multiply_add(uint64_t a, uint64_t b, uint64_t c) { return reduced(uint128{ a } * b + c); }

/// The polynomial with coefficients (num_nodes, words..., pad). It is linear, so the nodes'
/// checksums add up to the checksum of their sums.
uint64_t checksum(const int64_t* words, size_t n, int num_nodes, check_key key)
{
    const uint64_t x = key.point % prime;
    const uint64_t x2 = multiply_add(x, x, 0), x3 = multiply_add(x2, x, 0);
    const uint64_t x4 = multiply_add(x3, x, 0);
    uint64_t total = num_nodes;
    size_t i = 0;
    for (; i + 4 <= n; i += 4) { // four words at once, of which none waits for the total
        const uint64_t* w = reinterpret_cast<const uint64_t*>(words + i);
        total = reduced(uint128{ total } * x4 + uint128{ w[0] } * x3 + uint128{ w[1] } * x2 +
                        uint128{ w[2] } * x + w[3]);
    }
    for (; i < n; ++i)
        total = multiply_add(total, x, uint64_t(words[i]));
    return multiply_add(total, x, key.pad % prime);
}

size_t digits_for(uint64_t greatest, uint32_t base)
{
    size_t count = 0;
    for (; greatest; greatest /= base)
        ++count;
    return count;
}

} // namespace

check_key open_key(uint64_t round, uint64_t block)
{
    return { 2 + mix(round, block) % (prime - 2), 0 };
}

word_codec::word_codec(ring_code::sptr code, int bits, bool is_signed, const std::string& fec,
                       bool check, int block_words)
    : d_code(code), d_base(code->order())
{
    require(bits >= 1 && bits <= 32, "bits must be from 1 to 32, not ", bits);
    require(code->order() == code->num_levels(),
            "words need a code with no gap in its values, such as qam, pam or hexagonal");
    d_least = is_signed ? -(int64_t{ 1 } << (bits - 1)) : 0;
    d_greatest = d_least + (int64_t{ 1 } << bits) - 1;
    d_word_digits = digits_for(d_greatest - d_least, d_base);
    if (!fec.empty()) {
        d_parity = parity::make(*code, fec);
        d_parity_symbols = d_parity->parity_symbols();
    }
    if (check) {
        d_check_digits = digits_for(prime - 1, d_base);
        // Everyone repeats the strongest symbol, until one node more is three lattice steps.
        std::vector<sample> symbols(code->order());
        code->encode(code->values().data(), symbols.data(), symbols.size());
        d_presence_symbol =
            *std::max_element(symbols.begin(), symbols.end(),
                              [](sample a, sample b) { return std::norm(a) < std::norm(b); });
        const double steps = std::abs(d_presence_symbol) / code->spacing();
        d_presence = size_t(std::clamp(std::ceil(9 / (steps * steps) - 1e-3), 4.0, 64.0));
    }
    const size_t most =
        ((d_parity ? d_parity->max_data_symbols() : uncoded_symbols) - d_check_digits) /
        d_word_digits;
    require(block_words >= 0 && size_t(block_words) <= most, "a block holds from 1 to ", most,
            " of these words, not ", block_words);
    d_block_words = block_words ? block_words : most;
}

void word_codec::split(const int64_t* numbers, size_t n, size_t count, int32_t* digits) const
{
    const uint32_t base = d_base;
    if (base & (base - 1)) {
        for (size_t i = 0; i < n; ++i)
            for (uint64_t j = 0, rest = numbers[i]; j < count; ++j, rest /= base)
                digits[i * count + j] = int32_t(rest % base);
        return;
    }
    for (size_t j = 0, shift = 0; j < count; ++j, shift += __builtin_ctz(base))
        for (size_t i = 0; i < n; ++i)
            digits[i * count + j] = int32_t(numbers[i] >> shift & (base - 1));
}

void word_codec::write_checksum(const int64_t* words, int num_nodes, check_key key,
                                int32_t* digits) const
{
    const auto sum = int64_t(checksum(words, d_block_words, num_nodes, key));
    split(&sum, 1, d_check_digits, digits + words_symbols());
}

void word_codec::modulate(int32_t* digits, size_t first, sample* symbols) const
{
    if (d_parity)
        d_parity->append(digits, data_symbols());
    const int32_t least_value = d_code->values().front();
    for (size_t i = first, end = coded_symbols(); i < end; ++i)
        digits[i] += least_value;
    d_code->encode(digits + first, symbols + first, coded_symbols() - first);
}

faults word_codec::encode(const int64_t* words, check_key key, sample* symbols) const
{
    faults found;
    const int64_t least = d_least, greatest = d_greatest;
    int64_t lifted[max_block_symbols];
    int32_t digits[max_block_symbols];
    for (size_t i = 0; i < d_block_words; ++i) {
        const int64_t inside = std::clamp(words[i], least, greatest);
        if (inside != words[i])
            ++(words[i] == invalid_word ? found.invalid : found.clamped);
        lifted[i] = inside - least;
    }
    if (found.invalid) {
        std::fill_n(symbols, block_symbols(), sample(not_a_number, not_a_number));
        return found;
    }
    split(lifted, d_block_words, d_word_digits, digits);
    if (d_check_digits)
        write_checksum(lifted, 1, key, digits);
    modulate(digits, 0, symbols);
    std::fill_n(symbols + coded_symbols(), d_presence, d_presence_symbol);
    return found;
}

int word_codec::count_nodes(const sample* presence) const
{
    std::complex<double> total;
    for (size_t i = 0; i < d_presence; ++i)
        total += presence[i];
    const double count =
        (total / std::complex<double>(d_presence_symbol)).real() / double(d_presence);
    return int(std::clamp(count + 0.5, 0.0, 1e9));
}

int word_codec::read(const sample* samples, int num_nodes, check_key key, int32_t* digits,
                     int64_t* sums) const
{
    if (active_loops().count_beyond(floats(samples), 2 * block_symbols(), FLT_MAX))
        return 0;
    // The count comes first: a silent node shifts the lattice on which the sums lie.
    const int count = d_presence ? count_nodes(samples + coded_symbols()) : num_nodes;
    if (count < 1 || count > num_nodes)
        return 0;

    if (d_parity) {
        if (!d_parity->correct(samples, data_symbols(), count, digits))
            return 0;
    } else {
        d_code->decode(samples, digits, data_symbols(), count);
        const int32_t first = count * d_code->values().front();
        for (size_t i = 0; i < data_symbols(); ++i)
            digits[i] -= first;
    }

    // The top digit's weight is below 2^32, and a digit sum below 2^31, so the total fits.
    const size_t words = d_block_words, each = d_word_digits;
    std::fill_n(sums, words, 0);
    for (uint64_t j = 0, weight = 1; j < each; ++j, weight *= d_base)
        for (size_t i = 0; i < words; ++i)
            sums[i] += weight * uint32_t(digits[i * each + j]);
    const uint64_t most = count * (d_greatest - d_least);
    for (size_t i = 0; i < words; ++i)
        sums[i] = int64_t(std::min(uint64_t(sums[i]), most));
    const int32_t* digit = digits + words_symbols();
    uint64_t received = 0;
    for (size_t j = d_check_digits; j-- > 0;)
        received = multiply_add(received, d_base, digit[j]);
    return d_check_digits && received != checksum(sums, d_block_words, count, key) ? 0 : count;
}

int word_codec::decode(const sample* samples, int num_nodes, check_key key, int64_t* sums) const
{
    int32_t digits[max_block_symbols];
    const int count = read(samples, num_nodes, key, digits, sums);
    const int64_t least = count * d_least;
    for (size_t i = 0, words = d_block_words; i < words; ++i)
        sums[i] = count ? sums[i] + least : invalid_word;
    return count;
}

bool word_codec::rekey(sample* samples, int num_nodes, check_key from, check_key to) const
{
    int32_t digits[max_block_symbols];
    int64_t sums[max_block_symbols];
    if (read(samples, num_nodes, from, digits, sums) != num_nodes)
        return false;
    if (from.point == to.point && from.pad == to.pad)
        return true;

    // What follows the words is made anew, as if one node had sent the whole checksum and all
    // residues of the words, and the others had sent zeros.
    if (d_parity) {
        const raster grid(*d_code);
        for (size_t i = 0; i < words_symbols(); ++i)
            digits[i] = grid.settle(samples[i], digits[i], num_nodes);
    }
    write_checksum(sums, num_nodes, to, digits);
    modulate(digits, words_symbols(), samples);
    if (num_nodes > 1) {
        int32_t zeros[max_block_symbols] = {};
        sample others[max_block_symbols];
        modulate(zeros, words_symbols(), others);
        for (size_t i = words_symbols(); i < coded_symbols(); ++i)
            samples[i] += float(num_nodes - 1) * others[i];
    }
    return true;
}

} // namespace gr::sumcomp::kernel
