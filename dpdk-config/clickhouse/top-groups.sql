-- The largest groups in the sample of all probes, over the epochs that start in a time, each with
-- a 95% confidence interval. Parameters: by, unit (bytes or packets), since, until, limit.
--
-- `by` is any of these, joined by +: probe, input, src, src/24, dst, dst/24, proto, sport, dport,
-- flags, icmp-type, length, ttl, dscp, fragment, vlan, tunnel. A key has them in that order, and
-- /24 leaves IPv6 addresses whole. For another grouping, add an expression and its name to the two
-- lists below. For a filter, add it to the WHERE.
--
-- The limits are Fay and Feuer's, with Wilson and Hilferty's formula for the gamma quantiles. A row
-- may owe its place to luck, so its lower limit takes only a part of the risk: the number of rows
-- over that of the groups of its size that the traffic has room for.
SELECT
    key,
    toUInt64(round(y)) AS total,
    toUInt64(greatest(seen, v = 0 ? 0 : y * pow(greatest(0, 1 - v / (9 * y * y) - z * sqrt(v) / (3 * y)), 3)))
        AS total_lower,
    toUInt64(ceil(yw * pow(1 - vw / (9 * yw * yw) + 1.96 * sqrt(vw) / (3 * yw), 3) + lost)) AS total_upper,
    records
FROM
(
    SELECT
        key, y, v, seen, records, lost,
        y + heaviest AS yw,
        v + heaviest * heaviest AS vw,
        -- The normal quantile of that risk, to 0.0005 (Abramowitz and Stegun, 26.2.23).
        greatest(seen, y * pow(greatest(0, 1 - v / (9 * y * y) - 5 * sqrt(v) / (3 * y)), 3)) AS at_least,
        sqrt(-2 * log(0.025 * least(1, {limit:UInt32} * at_least / everything))) AS t,
        t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) AS z
    FROM
    (
        SELECT
            arrayStringConcat(arrayFilter((value, name) -> has(splitByChar('+', {by:String}), name), [
                probe, input, src, replaceRegexpOne(src, '[.][0-9]+$', '.0/24'),
                dst, replaceRegexpOne(dst, '[.][0-9]+$', '.0/24'),
                toString(proto), toString(sport), toString(dport),
                ifNull(toString(tcp_flags), '-'), ifNull(toString(icmp_type), '-'),
                toString(length), toString(ttl), toString(dscp), toString(fragment), toString(vlan), toString(tunnel)
            ], [
                'probe', 'input', 'src', 'src/24', 'dst', 'dst/24', 'proto', 'sport', 'dport',
                'flags', 'icmp-type', 'length', 'ttl', 'dscp', 'fragment', 'vlan', 'tunnel'
            ]), ' ') AS key,
            sum(({unit:String} = 'packets' ? 1 : length) / probability) AS y,
            sum(pow(({unit:String} = 'packets' ? 1 : length) / probability, 2) * (1 - probability)) AS v,
            toFloat64(sum({unit:String} = 'packets' ? 1 : length)) AS seen,
            count() AS records,
            any(all_heaviest) AS heaviest,
            any(all_lost) AS lost,
            any(all_traffic) AS everything
        FROM samples_v1 FINAL
        GLOBAL ALL INNER JOIN
        (
            -- The epochs that are whole, with the sums over all of them.
            SELECT batch, all_heaviest, all_lost, all_traffic
            FROM
            (
                SELECT
                    groupArray(batch) AS batches,
                    max({unit:String} = 'packets' ? heaviest_packets : heaviest_bytes) AS all_heaviest,
                    sum({unit:String} = 'packets' ? lost_packets : lost_bytes) AS all_lost,
                    sum({unit:String} = 'packets' ? packets : bytes) AS all_traffic
                FROM sample_epochs_v1 FINAL
                WHERE start >= {since:DateTime} AND start < {until:DateTime}
            )
            ARRAY JOIN batches AS batch
        ) AS stored USING batch
        WHERE start >= {since:DateTime} AND start < {until:DateTime}
        GROUP BY key
    )
)
ORDER BY total DESC, key
LIMIT {limit:UInt32}
