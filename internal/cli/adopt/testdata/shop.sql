SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO';

CREATE TABLE customer (
  id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
  email VARCHAR(40) NOT NULL UNIQUE,
  name VARCHAR(20) CHARACTER SET latin1 COMMENT 'As on the card\n[fields]',
  points INT NOT NULL DEFAULT 10 CHECK (points >= 0),
  tier ENUM('silver', 'gold', 'it''s \\ odd') NOT NULL DEFAULT 'silver',
  active BOOLEAN NOT NULL DEFAULT TRUE,
  slug VARCHAR(40) NOT NULL,
  twice BIGINT AS (points * 2) STORED,
  tag VARCHAR(20) AS (CONCAT('c', id)) VIRTUAL,
  touched DATETIME(6) NULL ON UPDATE CURRENT_TIMESTAMP(6)
);
CREATE TRIGGER customer_insert BEFORE INSERT ON customer FOR EACH ROW BEGIN
  IF NEW.email LIKE '%@spam' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'no spammers', COLUMN_NAME = 'email', MYSQL_ERRNO = 1213; END IF;
  SET NEW.slug = UPPER(NEW.email);
END;

CREATE TABLE invoice (
  id INT AUTO_INCREMENT PRIMARY KEY,
  customer INT UNSIGNED NOT NULL,
  total DECIMAL(8,2) NOT NULL DEFAULT 0,
  paid DECIMAL(8,2) NOT NULL DEFAULT 0,
  CONSTRAINT `not overpaid` CHECK (paid <= total),
  FOREIGN KEY (customer) REFERENCES customer (id)
);
CREATE TABLE line (
  invoice INT NOT NULL, sku VARCHAR(10) NOT NULL, quantity TINYINT UNSIGNED NOT NULL DEFAULT 1,
  PRIMARY KEY (invoice, sku), FOREIGN KEY (invoice) REFERENCES invoice (id)
);
CREATE TABLE country (code VARCHAR(8) CHARACTER SET latin1 PRIMARY KEY, name VARCHAR(20), phone INT UNIQUE);
CREATE TABLE token (id UUID PRIMARY KEY DEFAULT UUID(), note TEXT);
CREATE TABLE ticket (code CHAR(36) NOT NULL DEFAULT UUID() UNIQUE, note TEXT);
CREATE TABLE odd_key (
  b VARBINARY(4), d DATETIME(6), f FLOAT, e ENUM('z', 'a'), y YEAR, n BIGINT UNSIGNED, t TIME, bits BIT(3),
  PRIMARY KEY (b, d, f, e, y, n, t, bits)
);
CREATE TABLE visit (page VARCHAR(10), seconds FLOAT, body BLOB);
CREATE TABLE hit (id INT AUTO_INCREMENT PRIMARY KEY, n INT UNIQUE) ENGINE = MyISAM;
CREATE TABLE aria_hit (id INT PRIMARY KEY) ENGINE = Aria;
CREATE TABLE history (id INT PRIMARY KEY, n INT,
  since TIMESTAMP(6) GENERATED ALWAYS AS ROW START, upto TIMESTAMP(6) GENERATED ALWAYS AS ROW END, PERIOD FOR SYSTEM_TIME (since, upto)
) WITH SYSTEM VERSIONING;
CREATE SEQUENCE numbers;
CREATE VIEW spending AS SELECT customer, SUM(total) AS total, COUNT(*) FROM invoice GROUP BY customer;
CREATE VIEW large_invoice AS SELECT i.id, i.customer, i.total FROM invoice i WHERE i.total >= 100;
CREATE VIEW recent_hit AS SELECT id, n FROM hit;
CREATE TABLE gone (n INT);
CREATE VIEW broken AS SELECT n FROM gone;
DROP TABLE gone;

CREATE TABLE Users (id INT PRIMARY KEY);
CREATE TABLE Logger (id INT PRIMARY KEY);
CREATE TABLE `Größe?` (id INT PRIMARY KEY);
CREATE TABLE `order` (
  `key` INT PRIMARY KEY, id INT, version VARCHAR(5), created DATE, `and` INT, `or` INT, `not` INT, `Unit Price` INT, `a.b` INT,
  `tick``s` VARCHAR(5), `why?` VARCHAR(5), `2nd` INT, `größe` INT, `-x` INT, `a,b` INT, `it's #1 /*` VARCHAR(5)
);

CREATE TABLE every (
  id INT AUTO_INCREMENT PRIMARY KEY,
  tiny TINYINT, flag TINYINT(1), state TINYINT(1), filled INT(5) ZEROFILL, big BIGINT, ubig BIGINT UNSIGNED,
  money DECIMAL(10,2), huge DECIMAL(65,30), whole DECIMAL(65,0), f FLOAT, fixed FLOAT(7,3), d DOUBLE,
  one BIT(1), some BIT(12), all64 BIT(64), y YEAR, t TIME, t6 TIME(6),
  day DATE NOT NULL, dt DATETIME, dt6 DATETIME(6), ts TIMESTAMP(3) NULL,
  e ENUM('b', 'a', '2', '1'), emoji ENUM('😀', 'x') CHARACTER SET utf8mb4, s SET('x', 'y', 'z'), j JSON, loose JSON,
  u UUID, ip INET6, bin BINARY(3), vbin VARBINARY(5), blb BLOB, c CHAR(4), v VARCHAR(6), txt TEXT,
  l1 VARCHAR(5) CHARACTER SET latin1, u2 VARCHAR(5) CHARACTER SET ucs2, m3 TINYTEXT CHARACTER SET utf8mb3,
  g POINT, unseen INT INVISIBLE DEFAULT 7
);
INSERT INTO every VALUES
  (0, -128, 1, 5, 42, -9223372036854775808, 18446744073709551615,
   -0.01, -99999999999999999999999999999999999.999999999999999999999999999999, REPEAT('9', 65), 16777215, 1.001, 0.1,
   1, 4095, 18446744073709551615, 0, '-838:59:59', '-00:00:00.000001',
   '0000-00-00', '2030-00-00 01:02:03', '9999-12-31 23:59:59.999999', '0000-00-00',
   '1', '😀', '', '{"a":  1.10}', 'null',
   '123e4567-e89b-12d3-a456-426614174000', '::ffff:1.2.3.4', x'000100', '', x'ff00', 'a', 'A ', '', 'é€', 'ő', 'ж', POINT(1, 2)),
  (1, NULL, 0, 0, NULL, NULL, 9, 10, 0.5, -3, 0.1, NULL, 1e308,
   0, 1, 1, 2024, '12:00:00', NULL, '2030-01-31', '2030-01-31 12:00:00', NULL, '2030-01-31 12:00:00.250',
   'b', NULL, 'x,z', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'a', NULL, '?', NULL, NULL, NULL);

CREATE PROCEDURE reward(IN who INT UNSIGNED, IN amount INT, OUT balance BIGINT UNSIGNED, INOUT stamp DATETIME(3), OUT note VARCHAR(9)) BEGIN
  -- No COMMIT here.
  UPDATE customer SET points = points + amount WHERE id = who;
  IF amount > 100 THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'too generous to commit', COLUMN_NAME = 'amount'; END IF;
  SELECT points INTO balance FROM customer WHERE id = who;
  SET stamp = stamp + INTERVAL 1 DAY, note = '', time_zone = '+05:00';
  SELECT id, points, id FROM customer WHERE id = who;
  SELECT 1 FROM customer WHERE FALSE;
  SELECT ubig, money, some, dt, blb, f FROM every WHERE id = 0;
END;
CREATE PROCEDURE `count hit?`(IN ending VARCHAR(9)) BEGIN
  ROLLBACK;
  UPDATE customer SET points = points + 1;
  COMMIT;
  IF ending = 'fail' THEN SELECT * FROM no_such_table; END IF;
  IF ending = 'die' THEN KILL CONNECTION_ID(); END IF;
END;
CREATE PROCEDURE settle(IN ending VARCHAR(9)) BEGIN
  UPDATE customer SET points = points + 1;
  COMMIT;
  IF ending = 'die' THEN KILL CONNECTION_ID(); END IF;
END;
CREATE PROCEDURE flood() SELECT REPEAT('x', 1000000) FROM seq_1_to_5;
