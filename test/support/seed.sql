truncate country, state, city, customer, tag, "_CustomerToTag", session, sample, animal, audit, reading, secret restart identity;
insert into country (code, name) values ('FR', 'France'), ('DE', 'Germany'), ('JP', 'Japan');
insert into state (country_id, name, info)
  values (1, 'Bretagne', '{"coast": {"km": 2700}}'), (1, 'Normandie', null), (2, 'Bayern', '{"list": [1, 2]}');
insert into city (state_id, name, population) values (1, 'Rennes', 220), (1, 'Brest', 140), (3, 'München', 1500);
insert into customer (email, name, tenant, city_id)
  values ('a@example.com', 'Customer A', 'a', 1), ('b@example.com', 'Customer B', 'b', 3), ('c@example.com', 'Customer C', 'a', null);
insert into tag (name) values ('new'), ('loyal');
insert into "_CustomerToTag" values (1, 1), (2, 1);
insert into session (customer_id) values (1);
insert into sample values
  (9007199254740992, '2020-02-29 12:00:00.123+00', 12345678901234.5678, '\x00ff10',
    '{"__proto__": {"polluted": true}, "when": "2020-02-29T12:00:00.000Z", "list": [{"n": 1}]}', '{a,b}', 1250, 'Main Street', '123'),
  (9007199254740993, null, null, '\x00ff11', '"text"', '{"a,b"}', 1, 'Side Street', '456');
insert into animal (kind, name, lives) values ('cat', 'Tom', 9), ('dog', 'Rex', null);
insert into reading values (1, 10), (5, 50);
insert into secret values (1, 'a', 'for a'), (2, 'b', 'for b');
