-- The demo's made-up data, as CSV: the same 50,000 orders every time.
COPY (
	SELECT n AS id,
		'customer' || abs(hashint4(n) % 5000) || '@example.com' AS email,
		timestamp '2025-01-01' + n * interval '97 seconds' AS placed,
		(ARRAY['kettle', 'toaster', 'desk lamp', 'umbrella', 'wall clock'])[1 + abs(hashint4(-n) % 5)] AS item,
		1 + n % 4 AS quantity,
		(ARRAY['paid by card', 'paid by invoice', 'awaiting payment'])[1 + abs(hashint4(n * 7) % 3)] AS status
	FROM generate_series(1, 50000) n
) TO STDOUT (FORMAT csv);
