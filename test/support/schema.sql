create table country (id serial primary key, code text not null unique, name text not null, motto text);
create table state (
  id serial primary key,
  country_id int not null references country on delete cascade on update cascade,
  name text not null,
  info jsonb
);
create table city (
  id serial primary key,
  state_id int not null references state on delete cascade on update cascade,
  name text not null,
  population int not null default 0
);
create table customer (
  id serial primary key,
  email text not null unique,
  name text not null,
  tenant text not null default 'a',
  city_id int references city on delete set null on update cascade
);
create table tag (id serial primary key, name text not null);
create table "_CustomerToTag" (
  "A" int not null references customer on delete cascade on update cascade,
  "B" int not null references tag on delete cascade on update cascade,
  primary key ("A", "B")
);
create table session (id serial primary key, customer_id int not null references customer on delete cascade on update cascade);
create table sample (
  id bigint primary key,
  at timestamptz,
  amount numeric(20, 4),
  data bytea,
  doc jsonb,
  labels text[],
  price int,
  address_street text,
  address_zip text
);
create table animal (id serial primary key, kind text not null, name text not null, lives int);

create table audit (id serial primary key, note text not null);
create function audit_tag() returns trigger language plpgsql as $$
begin
  insert into audit (note) values (tg_op);
  return null;
end $$;
create trigger audit_tag after insert or update or delete on tag for each row execute function audit_tag();

create table reading (id int primary key, value int not null) partition by range (id);
create table reading_low partition of reading for values from (minvalue) to (4);
create table reading_high partition of reading for values from (4) to (maxvalue);

create view city_of_state as select city.id, city.name, state.country_id from city join state on state.id = city.state_id;
create view place as
  select c.id, c.name, country.name as country from city_of_state c join country on country.id = c.country_id;

create table secret (id int primary key, tenant text not null, text text not null);
