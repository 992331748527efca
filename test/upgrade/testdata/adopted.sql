CREATE TABLE customer (
  id      INT AUTO_INCREMENT PRIMARY KEY,
  name    VARCHAR(40) COLLATE utf8mb4_general_ci NOT NULL,
  balance DECIMAL(30, 2) NOT NULL DEFAULT 0,
  big     BIGINT UNSIGNED,
  kind    ENUM('shop', 'person'),
  flags   SET('new', 'vip'),
  active  TINYINT(1),
  seen    DATETIME(6),
  opens   TIME,
  photo   BLOB
) CHARSET utf8mb4;

CREATE TABLE line (
  invoice  INT NOT NULL,
  sku      VARCHAR(20) NOT NULL,
  quantity INT NOT NULL,
  PRIMARY KEY (invoice, sku)
) CHARSET utf8mb4;

CREATE TABLE visit (page VARCHAR(20)) CHARSET utf8mb4;

CREATE TABLE shipment (
  id      INT PRIMARY KEY,
  weight  DECIMAL(8, 3),
  label   VARBINARY(8),
  shipped DATETIME(6)
);

CREATE VIEW names AS SELECT name FROM customer;

CREATE PROCEDURE add_quantity(IN which INT, OUT total INT)
BEGIN UPDATE line SET quantity = quantity + 1 WHERE invoice = which; SELECT SUM(quantity) INTO total FROM line WHERE invoice = which; END;

INSERT INTO customer VALUES
  (1, 'Ada', 1234567890123456789012345678.90, 18446744073709551615, 'person', 'new,vip', 1, '2020-01-02 03:04:05.678901', '09:30:00', x'00ff'),
  (2, 'bob', -0.01, 0, 'shop', '', 0, NULL, NULL, NULL),
  (3, 'Zoë', 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL);

INSERT INTO line VALUES (1, 'a,b', 1), (1, 'c', 2), (2, 'a', 3);

INSERT INTO visit VALUES ('/'), ('/'), ('/');

INSERT INTO shipment VALUES
  (1, 1.500, x'00ff', '2020-01-01 00:00:00.000001'),
  (2, NULL, NULL, '2020-02-01 00:00:00'),
  (3, 0.001, x'', '2021-01-01 00:00:00'),
  (4, 99999.999, x'7f', '2021-02-01 12:00:00.5'),
  (5, 2, NULL, '2022-01-01 00:00:00');
