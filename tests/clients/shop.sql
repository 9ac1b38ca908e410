-- A small schema with one of everything that the client tools describe, dump and restore.

CREATE SCHEMA audit;
CREATE TYPE order_status AS ENUM ('new', 'paid', 'it''s late');
CREATE SEQUENCE invoice_number AS integer START 1000 INCREMENT 10;

CREATE TABLE customer (
    id serial PRIMARY KEY,
    email varchar(120) NOT NULL UNIQUE,
    "Display Name" text DEFAULT 'anonymous',
    tags text[] NOT NULL DEFAULT '{}',
    profile jsonb,
    active boolean NOT NULL DEFAULT true,
    joined timestamptz NOT NULL DEFAULT now(),
    CHECK (email LIKE '%@%')
);
CREATE UNIQUE INDEX customer_lower_email ON customer (lower(email));

CREATE TABLE product (
    code char(4) PRIMARY KEY,
    obsolete integer,
    price numeric(10, 2) NOT NULL CONSTRAINT sane_price CHECK (price > 0 AND price < 1e6),
    weight double precision DEFAULT -1.5,
    picture bytea,
    size text CHECK (size IN ('s', 'm', 'l'))
);
ALTER TABLE product DROP COLUMN obsolete;

CREATE TABLE "order" (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    customer_id integer NOT NULL REFERENCES customer ON DELETE CASCADE,
    status order_status NOT NULL DEFAULT 'new',
    invoice integer DEFAULT nextval('invoice_number'),
    placed date NOT NULL DEFAULT CURRENT_DATE,
    reference uuid
);
CREATE INDEX open_orders ON "order" (customer_id, placed DESC) INCLUDE (invoice)
    WHERE status <> 'paid';

CREATE TABLE order_line (
    order_id bigint REFERENCES "order" DEFERRABLE INITIALLY DEFERRED,
    product char(4) REFERENCES product ON UPDATE CASCADE ON DELETE RESTRICT,
    quantity smallint NOT NULL DEFAULT 1,
    unit_cents integer NOT NULL,
    cents integer GENERATED ALWAYS AS ((quantity + 0) * unit_cents) STORED,
    PRIMARY KEY (order_id, product)
);
CREATE TABLE audit.event (at timestamp(3), took interval, origin inet, note text);

CREATE VIEW order_total AS
    SELECT o.id, c.email, sum(l.cents) AS cents
    FROM "order" o
    JOIN customer c ON c.id = o.customer_id
    LEFT JOIN order_line l ON l.order_id = o.id
    GROUP BY o.id, c.email;
CREATE VIEW large_order AS SELECT * FROM order_total WHERE cents > 1000;
-- It relies on the primary key, so a dump must define it after that.
CREATE VIEW order_count AS
    SELECT c.email, count(*) FROM customer c JOIN "order" o ON o.customer_id = c.id GROUP BY c.id;

COMMENT ON TABLE customer IS 'People who buy';
COMMENT ON COLUMN customer.email IS 'Also the login';
COMMENT ON INDEX open_orders IS 'For the packing list';
COMMENT ON SCHEMA audit IS 'Append only';

INSERT INTO customer (email, "Display Name", tags, profile, joined) VALUES
    ('ada@example.com', E'Ada\tL\\', '{first,"a b"}', '{"likes": [1, 2]}', '2024-02-29 12:00+02'),
    ('zoë@example.com', NULL, '{}', NULL, '2025-01-01 00:00+00');
INSERT INTO product VALUES ('MUGS', 12, NULL, NULL, NULL), ('TEA', 3.5, 0.25, '\x00ff', 's');
INSERT INTO "order" (customer_id, status, placed) VALUES (1, 'paid', '2025-03-01'), (2, 'it''s late', '2025-03-02');
INSERT INTO order_line VALUES (1, 'TEA', 4, 350), (2, 'MUGS', 1, 1200);
INSERT INTO audit.event VALUES ('2025-03-01 10:00:00.123', '1 day 02:03:04', '10.0.0.1', E'two\nlines');
